package origin

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// parseURL reads a server's address. Its errors complete a sentence that starts
// with the address, and quote no part of it, as net/url's do.
func parseURL(address string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	switch {
	case err != nil:
		return nil, errors.New("is not a valid URL: write it as http://host:port/path, and percent-encode special characters in a password")
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("is neither http:// nor https://: use one of them, or give a folder as a plain path")
	case u.Hostname() == "":
		return nil, errors.New("has no host: write it as http://host:port/path")
	case u.RawQuery != "" || u.Fragment != "":
		return nil, errors.New("has a query or a fragment: end it before the ? or #")
	case strings.HasSuffix(u.Path, ".mpd") || strings.HasSuffix(u.Path, ".m3u8"):
		return nil, errors.New("names a manifest: give the server or the folder that holds it, and play the manifest through the node")
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("has an impossible port: use 1 to 65535")
	}
	return u, nil
}

// redact hides whatever may be a secret, even in an address that does not parse.
func redact(address string) string {
	scheme := ""
	if i := strings.Index(address, "://"); i >= 0 && !strings.ContainsAny(address[:i], ":@") {
		scheme, address = address[:i+3], address[i+3:]
	}
	if at := strings.LastIndexByte(address, '@'); at >= 0 && (scheme != "" || strings.Contains(address[:at], ":")) {
		address = "***" + address[at:]
	}
	if before, _, ok := strings.Cut(address, "?"); ok {
		address = before + "?***"
	}
	return scheme + address
}

var hostLike = regexp.MustCompile(`^([^/]*@)?(localhost|[\w-]+(\.[\w-]+)+|[\w.-]+:\d+|\[[\w:]+\](:\d+)?)(/|$)`)

// folderError explains why address, which is no URL, is no folder either.
func folderError(address string, err error) error {
	shown := redact(address)
	if hostLike.MatchString(address) {
		return fmt.Errorf("address %q has no scheme and is not a folder: for a server, write http://%s", shown, shown)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("folder %q does not exist: give an existing folder, or a URL that starts with http:// or https://", shown)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("folder %q cannot be opened (%w): give a folder that this user may read", shown, err)
}
