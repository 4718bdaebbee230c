package token

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"strings"
)

// PrefixFor returns the escaped prefix for a Grant, which must hold link. If none is given, it is link's folder.
func PrefixFor(link *url.URL, given string) (string, error) {
	normal := func(path string) string { return string(AppendTarget(nil, path)) }
	own := normal(link.EscapedPath())
	folder, _ := path.Split(own)
	if given == "" && folder == "/" {
		return "", errors.New("the path has no folder, so the link would open everything: say --prefix / if that is meant")
	}
	prefix := folder
	if u, err := url.Parse(given); given != "" && err == nil {
		prefix = normal(u.EscapedPath())
	} else if given != "" {
		prefix = normal(given)
	}
	if !strings.HasPrefix(prefix, "/") || own != prefix && !strings.HasPrefix(own, strings.TrimSuffix(prefix, "/")+"/") {
		return "", fmt.Errorf("%s does not hold %s: give a folder above it, such as %s", cmp.Or(given, prefix), own, folder)
	}
	return prefix, nil
}
