package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A file is: body, name, metadata, padding, footer. See docs/store.md.
const (
	formatVersion = 1
	magic         = "PHOB"
	footerLen     = 32
	maxName       = 64 << 10
	maxMeta       = 1 << 20
	// tailRead is enough to get most trailers in one read.
	tailRead = 2 << 10
)

var (
	errDamaged = errors.New("damaged")
	errChanged = fmt.Errorf("%w: another program changed or deleted the file", errDamaged)
	errVersion = errors.New("written in another format version")
)

func checksum(sum uint32, p []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), p)
}

// trailer is what follows the body.
type trailer struct {
	name    string
	meta    []byte
	size    int64
	bodySum uint32
}

// appendTo appends the trailer, padded to at least minLen bytes.
func (t trailer) appendTo(p []byte, minLen int) []byte {
	le, start := binary.LittleEndian, len(p)
	p = append(append(p, t.name...), t.meta...)
	p = append(p, make([]byte, max(0, minLen-footerLen-(len(p)-start)))...)
	p = le.AppendUint64(p, uint64(t.size))
	p = le.AppendUint32(p, uint32(len(t.name)))
	p = le.AppendUint32(p, uint32(len(t.meta)))
	p = le.AppendUint32(p, t.bodySum)
	p = le.AppendUint32(p, checksum(0, p[start:]))
	p = le.AppendUint32(p, formatVersion)
	return append(p, magic...)
}

// readTrailer reads and verifies the trailer of a file of the given length.
func readTrailer(r io.ReaderAt, length int64) (trailer, error) {
	if length < footerLen {
		return trailer{}, fmt.Errorf("%w: only %d bytes long", errDamaged, length)
	}
	p, err := readRange(r, max(0, length-tailRead), length)
	if err != nil {
		return trailer{}, err
	}
	le, foot := binary.LittleEndian, p[len(p)-footerLen:]
	if string(foot[28:]) != magic {
		return trailer{}, fmt.Errorf("%w: no footer", errDamaged)
	}
	if v := le.Uint32(foot[24:]); v != formatVersion {
		return trailer{}, fmt.Errorf("%w (%d)", errVersion, v)
	}
	size, nameLen, metaLen := int64(le.Uint64(foot)), int64(le.Uint32(foot[8:])), int64(le.Uint32(foot[12:]))
	n := length - size
	if size < 0 || nameLen == 0 || n < nameLen+metaLen+footerLen || n > maxName+maxMeta+footerLen {
		return trailer{}, fmt.Errorf("%w: impossible lengths", errDamaged)
	}
	if n <= int64(len(p)) {
		p = p[int64(len(p))-n:]
	} else if p, err = readRange(r, size, length); err != nil {
		return trailer{}, err
	}
	if checksum(0, p[:n-12]) != le.Uint32(foot[20:]) {
		return trailer{}, fmt.Errorf("%w: wrong trailer checksum", errDamaged)
	}
	meta := append([]byte{}, p[nameLen:nameLen+metaLen]...) // so that keeping it does not keep p
	return trailer{name: string(p[:nameLen]), meta: meta, size: size, bodySum: le.Uint32(foot[16:])}, nil
}

func readRange(r io.ReaderAt, from, to int64) ([]byte, error) {
	p := make([]byte, to-from)
	if n, err := r.ReadAt(p, from); n < len(p) {
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return p, nil
}

// verifyBody reads the body through buf and compares its checksum.
func (t trailer) verifyBody(r io.ReaderAt, buf []byte) error {
	var sum uint32
	for off := int64(0); off < t.size; {
		p := buf[:min(int64(len(buf)), t.size-off)]
		if n, err := r.ReadAt(p, off); n < len(p) {
			return fmt.Errorf("%w: %w", errDamaged, err)
		}
		sum, off = checksum(sum, p), off+int64(len(p))
	}
	return t.verifySum(sum)
}

func (t trailer) verifySum(sum uint32) error {
	if sum != t.bodySum {
		return fmt.Errorf("%w: wrong body checksum", errDamaged)
	}
	return nil
}
