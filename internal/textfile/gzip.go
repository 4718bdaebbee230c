package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
)

// Unzip returns the content of r, decompressed if it starts as gzip does.
// Other archives are refused by name, as they would pass for broken text.
func Unzip(r io.Reader) (io.Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		content, err := gzip.NewReader(in)
		if err != nil {
			return nil, damaged(err)
		}
		return unzipped{content}, nil
	case string(head) == "PK\x03\x04", string(head) == "\xd0\xcf\x11\xe0":
		return nil, errors.New("this is a zip archive or a workbook: unpack it, or save it as CSV")
	case string(head) == "\x28\xb5\x2f\xfd", string(head) == "\xfd7zX", bytes.HasPrefix(head, []byte("BZh9")):
		return nil, errors.New("this is compressed with zstd, xz or bzip2: unpack it, or use gzip")
	}
	return in, nil
}

type unzipped struct{ io.Reader }

func (u unzipped) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func damaged(err error) error {
	return fmt.Errorf("the gzip data is damaged or cut short (%w): copy the file again", err)
}
