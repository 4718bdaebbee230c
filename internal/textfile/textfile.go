// Package textfile turns text files, as editors and spreadsheets save them, into UTF-8.
//
// It reads UTF-8 and UTF-16 of either byte order, with or without a byte-order mark.
// A legacy code page cannot be told from the bytes, so it is an error, never a guess.
// Line endings are left alone.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// sniffSize is how much of the start of a file decides its encoding.
const sniffSize = 512

// Decode returns data as UTF-8 without a byte-order mark. The result may alias data.
func Decode(data []byte) ([]byte, error) {
	skip, decoder, err := detect(data[:min(len(data), sniffSize)])
	if err != nil {
		return nil, err
	}
	if _, plain := decoder.(*validator); plain && utf8.Valid(data[skip:]) {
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
	return &reader{raw: bufio.NewReader(r)}
}

type reader struct {
	raw  *bufio.Reader
	text io.Reader
	err  error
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
	skip, decoder, err := detect(head)
	if err != nil {
		return err
	}
	r.text = transform.NewReader(r.raw, decoder)
	_, err = r.raw.Discard(skip)
	return err
}

// detect returns the length of the byte-order mark and the decoder for what follows it.
func detect(head []byte) (int, transform.Transformer, error) {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return 0, nil, errors.New("line 1: the text is UTF-32; save the file as UTF-8")
	case starts("\xef\xbb\xbf"):
		return 3, &validator{}, nil
	case starts("\xff\xfe"):
		return 2, utf16(unicode.LittleEndian), nil
	case starts("\xfe\xff"):
		return 2, utf16(unicode.BigEndian), nil
	}
	// In UTF-16 every digit, separator and line end has a zero byte, always on the same side.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(head) / 16; {
	case zeros[1] > max(enough, 2*zeros[0]):
		return 0, utf16(unicode.LittleEndian), nil
	case zeros[0] > max(enough, 2*zeros[1]):
		return 0, utf16(unicode.BigEndian), nil
	}
	return 0, &validator{}, nil
}

func utf16(order unicode.Endianness) transform.Transformer {
	return unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder()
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
