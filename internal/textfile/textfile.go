// Package textfile turns text files, as editors and spreadsheets save them, into UTF-8.
//
// It reads UTF-8 and UTF-16 of either byte order, with or without a byte-order mark.
// A legacy code page cannot be told from the bytes, so it is an error, never a guess.
// Every line end becomes LF. docs/files.md has the rules as users see them.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// sniffSize is how much of the start of a file decides its encoding.
	sniffSize = 512
	bom       = "\ufeff"
)

// Decode returns data as UTF-8 without a byte-order mark. The result may alias data.
func Decode(data []byte) ([]byte, error) {
	skip, decoder, err := detect(data, &validator{})
	if err != nil {
		return nil, err
	}
	if ByteOrder(data) == nil && utf8.Valid(data) && bytes.IndexByte(data, '\r') < 0 {
		return data[skip:], nil
	}
	text, _, err := transform.Bytes(decoder, data[skip:])
	if err != nil {
		return nil, err
	}
	return text, nil
}

// NewReader is Decode for a stream. The text before an invalid byte is delivered, then the error.
func NewReader(r io.Reader) io.Reader {
	return &reader{raw: bufio.NewReader(r), check: &validator{}}
}

// NewLenientReader is NewReader for a file in which damage to one line
// must not cost the others: it passes invalid bytes on.
func NewLenientReader(r io.Reader) io.Reader {
	return &reader{raw: bufio.NewReader(r), check: transform.Nop}
}

type reader struct {
	raw   *bufio.Reader
	check transform.Transformer
	text  io.Reader
	err   error
}

func (r *reader) Read(p []byte) (int, error) {
	if r.text == nil && r.err == nil {
		r.err = r.start()
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.text.Read(p)
}

func (r *reader) start() error {
	head, err := r.raw.Peek(sniffSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	skip, decoder, err := detect(head, r.check)
	if err != nil {
		return err
	}
	r.text = transform.NewReader(r.raw, decoder)
	_, err = r.raw.Discard(skip)
	return err
}

// detect returns the length of the byte-order mark and the decoder for what follows it. UTF-8 passes through check.
func detect(data []byte, check transform.Transformer) (skip int, _ transform.Transformer, _ error) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return 0, nil, errors.New("line 1: the text is UTF-32; save the file as UTF-8")
	case starts(bom):
		skip = len(bom)
	case starts("\xff\xfe"), starts("\xfe\xff"):
		skip = 2
	}
	order := ByteOrder(data)
	if order == nil {
		return skip, transform.Chain(&lineEnds{}, check), nil
	}
	wide := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	if order == binary.LittleEndian {
		wide = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return skip, transform.Chain(wide.NewDecoder(), &lineEnds{}), nil
}

// ByteOrder returns that of a file in UTF-16, and nil for any other.
func ByteOrder(data []byte) binary.ByteOrder {
	// In UTF-16 every digit, separator and line end has a zero byte, always on the same side.
	head := data[:min(len(data), sniffSize)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(head) / 16; {
	case bytes.HasPrefix(head, []byte(bom)):
	case bytes.HasPrefix(head, []byte("\xff\xfe")):
		return binary.LittleEndian
	case bytes.HasPrefix(head, []byte("\xfe\xff")), zeros[0] > max(enough, 2*zeros[1]):
		return binary.BigEndian
	case zeros[1] > max(enough, 2*zeros[0]):
		return binary.LittleEndian
	}
	return nil
}

// lineEnds turns CRLF and a lone CR into LF.
type lineEnds struct{ afterCR bool }

func (l *lineEnds) Reset() { l.afterCR = false }

func (l *lineEnds) Transform(dst, src []byte, _ bool) (written, read int, err error) {
	for read < len(src) {
		if l.afterCR && src[read] == '\n' {
			l.afterCR, read = false, read+1
			continue
		}
		if written == len(dst) {
			return written, read, transform.ErrShortDst
		}
		part := src[read:min(len(src), read+len(dst)-written)]
		cr := bytes.IndexByte(part, '\r')
		if l.afterCR = cr >= 0; l.afterCR {
			part = part[:cr+1]
		}
		read, written = read+len(part), written+copy(dst[written:], part)
		if l.afterCR {
			dst[written-1] = '\n'
		}
	}
	return written, read, nil
}

// validator copies valid UTF-8, counting lines for its error.
type validator struct{ lines int }

func (v *validator) Reset() { v.lines = 0 }

func (v *validator) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	written, read, err = encoding.UTF8Validator.Transform(dst, src, atEOF)
	v.lines += bytes.Count(src[:read], []byte{'\n'})
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		err = fmt.Errorf("line %d: byte 0x%02X is not UTF-8; save the file as UTF-8", v.lines+1, src[read])
	}
	return written, read, err
}
