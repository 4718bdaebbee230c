package gossip

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"go.uber.org/zap"
)

const (
	purgeFileName   = "purges.log"
	purgeFileHeader = "playahead purges 1\n"
	// maxPurgeFileBytes is the size at which the file is rewritten from what is still in the log.
	maxPurgeFileBytes = 2 * maxLogBytes
)

// purgeFile is the log on disk: a header, then records of a batch's length, the batch and its CRC-32.
//
// Losing its end is safe. The node then believes that it has applied fewer
// purges than it has, and its peers send them again.
type purgeFile struct {
	path string // empty if nothing is kept
	size int
	// stale is set after a failed write, which may have left half a record.
	stale bool
}

// openPurgeFile reads the log into h.
func openPurgeFile(dir string, h *history, log *zap.Logger) (*purgeFile, error) {
	if dir == "" {
		return &purgeFile{}, nil
	}
	f := &purgeFile{path: filepath.Join(dir, purgeFileName)}
	data, err := os.ReadFile(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case decodePurgeFile(data, h):
		f.size = len(data)
		return f, nil
	default:
		log.Warn("the purge log is cut short, damaged or of another version: the domain will supply what is missing",
			zap.String("file", f.path))
		// A full disk both tears the file and keeps it from being mended. The next purge tries again.
		_ = f.rewrite(h)
		return f, nil
	}
	return f, f.rewrite(h)
}

// decodePurgeFile adds the records to h up to the first bad one, and reports whether all were good.
func decodePurgeFile(data []byte, h *history) bool {
	records, ok := bytes.CutPrefix(data, []byte(purgeFileHeader))
	if !ok {
		return false
	}
	for r := (reader{rest: records}); len(r.rest) > 0; {
		payload := r.take(r.number())
		sum := r.take(4)
		if r.failed || binary.BigEndian.Uint32(sum) != crc32.ChecksumIEEE(payload) {
			return false
		}
		body := reader{rest: payload}
		b := decodeBatch(&body)
		if body.failed {
			return false
		}
		h.add(b)
	}
	return true
}

func appendRecord(out []byte, b batch) []byte {
	payload := b.appendTo(nil)
	out = append(binary.AppendUvarint(out, uint64(len(payload))), payload...)
	return binary.BigEndian.AppendUint32(out, crc32.ChecksumIEEE(payload))
}

// append writes b, which h already holds.
func (f *purgeFile) append(b batch, h *history) error {
	if f.path == "" {
		return nil
	}
	record := appendRecord(nil, b)
	if f.stale || f.size+len(record) > maxPurgeFileBytes {
		return f.rewrite(h)
	}
	f.size += len(record)
	return f.use(func(file *os.File) error {
		_, err := file.Write(record)
		return err
	})
}

func (f *purgeFile) sync() error {
	if f.path == "" {
		return nil
	}
	return f.use((*os.File).Sync)
}

func (f *purgeFile) use(action func(*os.File) error) error {
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		err = errors.Join(action(file), file.Close())
	}
	f.stale = err != nil
	return err
}

func (f *purgeFile) rewrite(h *history) error {
	data := appendRecord([]byte(purgeFileHeader), batch{h.marks, h.entries})
	err := replaceFile(f.path, data)
	f.size, f.stale = len(data), err != nil
	return err
}
