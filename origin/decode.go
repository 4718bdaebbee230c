package origin

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"
)

const (
	maxCodings = 3
	// maxZstdWindow is the most that RFC 9659 lets a server use.
	maxZstdWindow = 8 << 20
)

func wantsIdentity(r Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) &&
		strings.EqualFold(r.Header.Get("Accept-Encoding"), "identity")
}

// codings lists a response's content codings in the order of decoding, or none
// if any of them is unknown.
func codings(h http.Header) []string {
	var list []string
	for _, value := range h["Content-Encoding"] {
		for name := range strings.SplitSeq(strings.ToLower(value), ",") {
			switch name = strings.TrimSpace(name); name {
			case "", "identity":
			case "gzip", "x-gzip", "deflate", "br", "zstd":
				list = append(list, name)
			default:
				return nil
			}
		}
	}
	if len(list) > maxCodings {
		return nil
	}
	slices.Reverse(list)
	return list
}

// decode undoes the compression of a server that was asked for none, as object
// stores do with files that were uploaded compressed.
func decode(r Request, resp *http.Response) {
	h := resp.Header
	etag := h.Get("Etag")
	// A 304 need not repeat the coding, and must not make a weakened tag strong again.
	if resp.StatusCode == http.StatusNotModified && etag != "" && r.Header.Get("If-None-Match") == "W/"+etag {
		h.Set("Etag", "W/"+etag)
	}
	list := codings(h)
	if len(list) == 0 || resp.StatusCode == http.StatusPartialContent {
		return
	}
	if strings.HasPrefix(etag, `"`) {
		h.Set("Etag", "W/"+etag)
	}
	for _, name := range []string{"Content-Encoding", "Content-Length", "Accept-Ranges", "Content-Md5", "Content-Digest", "Repr-Digest", "Digest"} {
		h.Del(name)
	}
	if r.Method == http.MethodHead {
		resp.ContentLength = -1
	} else if resp.ContentLength != 0 {
		resp.ContentLength, resp.Uncompressed = -1, true
		resp.Body = &decodedBody{ReadCloser: resp.Body, codings: list}
	}
}

// decodedBody opens its decoders at the first read, since that waits for bytes.
type decodedBody struct {
	io.ReadCloser
	codings []string
	plain   io.Reader
	err     error
}

func (b *decodedBody) Read(p []byte) (n int, err error) {
	if b.plain == nil && b.err == nil {
		b.plain, b.err = decoders(b.codings, b.ReadCloser)
	}
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.plain.Read(p)
	if errors.Is(b.err, io.EOF) {
		// Reaching the end of the HTTP body frees the connection, and shows whether it was whole.
		if _, err := io.CopyN(io.Discard, b.ReadCloser, 4096); err != nil {
			b.err = err
		}
	}
	return n, b.err
}

func decoders(codings []string, r io.Reader) (io.Reader, error) {
	for _, name := range codings {
		var err error
		if r, err = decoder(name, bufio.NewReader(r)); errors.Is(err, io.EOF) {
			return nil, io.ErrUnexpectedEOF
		} else if err != nil {
			return nil, err
		}
	}
	return r, nil
}

func decoder(name string, r *bufio.Reader) (io.Reader, error) {
	if _, err := r.Peek(1); err != nil {
		return nil, err
	}
	switch name {
	case "br":
		return brrr.NewReader(r), nil
	case "zstd":
		// With a concurrency of one it starts no goroutine and needs no closing.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	case "deflate":
		// The name means zlib, but some servers leave its header out.
		if head, err := r.Peek(2); err == nil && head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
			return zlib.NewReader(r)
		}
		return flate.NewReader(r), nil
	}
	return gzip.NewReader(r)
}
