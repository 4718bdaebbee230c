package origin

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"
)

// file is one version of a file of a folder or of the sample.
type file struct {
	io.ReaderAt
	io.Closer
	size     int64
	etag     string
	modified time.Time
}

// serveFile answers r from the file that open finds. With none, open gives a status or an error.
func serveFile(r Request, open func(name string) (*file, int, error)) (*http.Response, error) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		resp := textResponse(r, http.StatusMethodNotAllowed)
		resp.Header.Set("Allow", "GET, HEAD")
		return resp, nil
	}
	name, ok := fileName(r.Target)
	if !ok {
		return textResponse(r, http.StatusNotFound), nil
	}
	f, status, err := open(name)
	if err != nil {
		return nil, err
	}
	if f == nil {
		return textResponse(r, status), nil
	}
	resp, start := f.head(r, name)
	if r.Method == http.MethodHead || resp.StatusCode >= http.StatusMultipleChoices {
		_ = f.Close()
		return resp, nil
	}
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(f, start, resp.ContentLength), f}
	return resp, nil
}

// fileName maps a target to a relative name. It refuses folders and every
// element that starts with a dot, which covers "..".
func fileName(target string) (string, bool) {
	escaped, _, _ := strings.Cut(target, "?")
	name, err := url.PathUnescape(escaped)
	if err != nil || strings.HasSuffix(name, "/") || strings.Contains(name, "/.") || strings.ContainsAny(name, "\\\x00") {
		return "", false
	}
	return strings.TrimPrefix(path.Clean(name), "/"), true
}

// head works out the response without its body, and where in the file that starts.
// Conditions and ranges are left to net/http, by asking it for the header alone.
func (f *file) head(r Request, name string) (resp *http.Response, start int64) {
	req := &http.Request{Method: http.MethodHead, Header: r.Header}
	if spec := r.Header.Get("Range"); spec != "" && (!strings.HasPrefix(spec, "bytes=") || strings.Contains(spec, ",")) {
		req.Header = r.Header.Clone()
		req.Header.Del("Range")
	}
	w := &headWriter{header: http.Header{"Content-Type": {contentType(name)}, "Etag": {f.etag}}}
	http.ServeContent(w, req, name, f.modified, io.NewSectionReader(f, 0, f.size))
	length, _ := strconv.ParseInt(w.header.Get("Content-Length"), 10, 64)

	switch {
	case w.status == http.StatusPreconditionFailed:
		return textResponse(r, w.status), 0
	case w.status == http.StatusRequestedRangeNotSatisfiable, w.status == http.StatusPartialContent && length == 0:
		resp = textResponse(r, http.StatusRequestedRangeNotSatisfiable)
		resp.Header.Set("Content-Range", fmt.Sprintf("bytes */%d", f.size))
		return resp, 0
	case w.status == http.StatusPartialContent:
		_, _ = fmt.Sscanf(w.header.Get("Content-Range"), "bytes %d-", &start)
	}
	return newResponse(w.status, w.header, length), start
}

type headWriter struct {
	header http.Header
	status int
}

func (w *headWriter) Header() http.Header         { return w.header }
func (w *headWriter) WriteHeader(status int)      { w.status = status }
func (w *headWriter) Write(p []byte) (int, error) { return len(p), nil }

func newResponse(status int, header http.Header, length int64) *http.Response {
	return &http.Response{
		Status: strconv.Itoa(status) + " " + http.StatusText(status), StatusCode: status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: header, ContentLength: length, Body: http.NoBody,
	}
}

func textResponse(r Request, status int) *http.Response {
	text := http.StatusText(status) + "\n"
	resp := newResponse(status, http.Header{
		"Content-Type":   {"text/plain; charset=utf-8"},
		"Content-Length": {strconv.Itoa(len(text))},
	}, int64(len(text)))
	if r.Method != http.MethodHead {
		resp.Body = io.NopCloser(strings.NewReader(text))
	}
	return resp
}

// contentType knows the streaming formats itself: systems' tables lack them or
// disagree, and take ".ts" for a Qt translation.
func contentType(name string) string {
	ext := strings.ToLower(path.Ext(name))
	switch ext {
	case ".mpd":
		return "application/dash+xml"
	case ".m3u8":
		return "application/vnd.apple.mpegurl"
	case ".m4s":
		return "video/iso.segment"
	case ".mp4", ".m4v", ".cmfv":
		return "video/mp4"
	case ".m4a", ".cmfa":
		return "audio/mp4"
	case ".cmft", ".cmfm":
		return "application/mp4"
	case ".ts":
		return "video/mp2t"
	case ".webm":
		return "video/webm"
	case ".weba":
		return "audio/webm"
	case ".aac":
		return "audio/aac"
	case ".mp3":
		return "audio/mpeg"
	case ".vtt":
		return "text/vtt; charset=utf-8"
	case ".ttml":
		return "application/ttml+xml"
	}
	return cmp.Or(mime.TypeByExtension(ext), "application/octet-stream")
}
