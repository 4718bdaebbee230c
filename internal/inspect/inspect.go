// Package inspect shows what a node understands of an MPD.
package inspect

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"playahead/dash"
	"playahead/internal/textfile"
)

const (
	fetchTimeout = 30 * time.Second
	maxSize      = 32 << 20 // what dash.Parse accepts
)

// Run reads the MPD at source, a file or an HTTP URL, and writes its index to out as a table or as
// JSON. Relative URLs resolve against base. That defaults to the URL after redirects, or for a
// file to its name on http://localhost/.
func Run(ctx context.Context, out io.Writer, source, base string, asJSON bool) error {
	data, location, err := load(ctx, source)
	if err != nil {
		return err
	}
	if base == "" {
		base = location
	}
	m, err := dash.Parse(data, base)
	if err != nil {
		return fmt.Errorf("%s: %s", printable(displayName(source)), printable(err.Error()))
	}
	if asJSON {
		return writeJSON(out, m)
	}
	return writeTable(out, m, base)
}

func isURL(source string) bool {
	lower := strings.ToLower(source)
	return strings.HasPrefix(lower, "http://") || strings.HasPrefix(lower, "https://")
}

func displayName(source string) string {
	if u, err := url.Parse(source); err == nil && isURL(source) {
		return u.Redacted()
	}
	return source
}

func load(ctx context.Context, source string) (data []byte, location string, err error) {
	if isURL(source) {
		return fetch(ctx, source)
	}
	f, err := os.Open(source)
	if err != nil {
		return nil, "", fmt.Errorf("%w; give an MPD file, or a URL that starts with http:// or https://", err)
	}
	defer f.Close()
	if data, err = readAll(f); err != nil {
		return nil, "", fmt.Errorf("reading %s: %w", source, err)
	}
	return data, "http://localhost/" + url.PathEscape(filepath.Base(source)), nil
}

func fetch(ctx context.Context, source string) (data []byte, location string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, source, nil)
	if err != nil {
		return nil, "", err
	}
	request.Close = true
	response, err := (&http.Client{Timeout: fetchTimeout}).Do(request)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	final := *response.Request.URL
	final.User = nil
	if code := response.StatusCode; code != http.StatusOK {
		return nil, "", fmt.Errorf("%s answered %d %s; check the URL", printable(final.String()), code, http.StatusText(code))
	}
	if data, err = readAll(response.Body); err != nil {
		return nil, "", fmt.Errorf("reading %s: %w", printable(final.String()), err)
	}
	return data, final.String(), nil
}

// readAll reads up to the size limit, and unpacks gzip that no header announced.
func readAll(r io.Reader) ([]byte, error) {
	r, err := textfile.Unzip(r)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if len(data) > maxSize {
		return nil, fmt.Errorf("it is over %d MiB; give the MPD, not a media file", maxSize>>20)
	}
	return data, err
}
