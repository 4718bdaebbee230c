package wire

import (
	"net/http"
	"os"
	"strconv"
)

// response is the Writer of the HTTP/1.x front.
type response struct {
	progress
	conn    *conn
	upload  *body  // the request's body, if it has one
	head    []byte // rendered and not yet sent; chunk framing is gathered here too
	http11  bool
	last    bool // the connection ends with this response
	chunked bool
}

func (w *response) Begin(status int, fields []byte, length int64) {
	if w.sent {
		return
	}
	length = w.begin(status, length)
	w.chunked = length < 0 && !w.bodyless && w.http11

	b := w.head[:0]
	b = append(b, "HTTP/1.1 "...)
	b = append(strconv.AppendInt(b, int64(status), 10), ' ')
	b = append(append(b, http.StatusText(status)...), "\r\n"...)
	b = append(b, fields...)
	if length >= 0 {
		b = append(strconv.AppendInt(append(b, "Content-Length: "...), length, 10), "\r\n"...)
	} else if w.chunked {
		b = append(b, "Transfer-Encoding: chunked\r\n"...)
	}
	w.head = b
}

// endsByClose says whether only the end of the connection marks the end of the body.
func (w *response) endsByClose() bool { return w.left < 0 && !w.bodyless && !w.chunked }

// lead returns what must go out before n body bytes: the head the first time, and the chunk's size.
func (w *response) lead(n int64) []byte {
	b := w.head
	if !w.sent {
		w.sent = true
		w.last = w.last || w.endsByClose() || w.conn.server.draining.Load() ||
			w.upload != nil && !w.upload.whole.Load()
		if w.last {
			b = append(b, "Connection: close\r\n"...)
		} else if !w.http11 {
			b = append(b, "Connection: keep-alive\r\n"...)
		}
		b = append(b, "\r\n"...)
	}
	if w.chunked && n > 0 {
		b = append(strconv.AppendInt(b, n, 16), "\r\n"...)
	}
	w.head = b[:0]
	return b
}

func (w *response) Write(p []byte) (int, error) {
	if n := int64(len(p)); w.admit(n) {
		out := pieces{w.lead(n), p}
		if w.chunked {
			// Browsers and proxies may hold a chunk back until they have seen its end.
			lead := len(out[0])
			w.head = append(out[0], "\r\n"...)[:0]
			out[2] = w.head[lead : lead+2]
		}
		w.err = w.conn.socket.send(out)
	}
	if w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *response) SendFile(f *os.File, offset, n int64) error {
	if !w.admit(n) {
		return w.err
	}
	w.err = w.conn.socket.sendFile(w.lead(n), f, offset, n)
	if w.err == nil && w.chunked {
		w.err = w.conn.socket.send(pieces{append(w.head, "\r\n"...)})
	}
	return w.err
}

func (w *response) Flush() error {
	if w.admit(0); w.err == nil && !w.sent {
		w.err = w.conn.socket.send(pieces{w.lead(0)})
	}
	return w.err
}

// finish ends the response after the handler has returned err, and says whether the connection
// can carry another.
func (w *response) finish(err error) bool {
	if !w.begun {
		w.err, err = nil, nil
		w.Begin(http.StatusInternalServerError, nil, 0)
	}
	if w.broken(err) {
		// A plain close would pass for the end of the body, or leave the kernel to go on sending
		// to a client that has stalled.
		if w.endsByClose() || os.IsTimeout(w.err) {
			w.conn.socket.reset()
		}
		return false
	}
	if w.chunked {
		w.err = w.conn.socket.send(pieces{append(w.lead(0), "0\r\n\r\n"...)})
	}
	return w.Flush() == nil && !w.last
}
