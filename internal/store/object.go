package store

import (
	"errors"
	"io"
	"os"
	"sync/atomic"

	"playahead/internal/evict"
)

// Object is one version of a stored object. It is shared by all its readers,
// and valid until Release, whatever happens to the store meanwhile.
type Object[M any] struct {
	name string
	meta M
	body *body
}

// Meta returns the decoded metadata, which must not be changed.
func (o *Object[M]) Meta() M { return o.meta }

// Size returns the length of the body.
func (o *Object[M]) Size() int64 { return o.body.size }

// Bytes returns the body if it is in memory, else nil. It must not be changed.
func (o *Object[M]) Bytes() []byte { return o.body.mem }

// File returns a shared descriptor if Bytes is nil. The body is its first Size
// bytes. Read it by offset only, and do not close it.
func (o *Object[M]) File() *os.File { return o.body.file }

// ReadAt implements io.ReaderAt over the body.
func (o *Object[M]) ReadAt(p []byte, off int64) (int, error) {
	b := o.body
	if off < 0 {
		return 0, errors.New("store: negative offset")
	}
	if off >= b.size {
		return 0, io.EOF
	}
	n := int(min(int64(len(p)), b.size-off))
	if b.file == nil {
		copy(p, b.mem[off:])
	} else if got, err := b.file.ReadAt(p[:n], off); errors.Is(err, io.EOF) {
		return got, io.ErrUnexpectedEOF // a truncated file must not pass for a whole body
	} else if err != nil {
		return got, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Release ends the use of an object. Call it once for each Get.
func (o *Object[M]) Release() { o.body.release() }

// body is the bytes of a hot object, shared by the Objects that SetMeta makes.
// The hot table, the writer and each reader hold a reference.
type body struct {
	refs    atomic.Int32
	recent  atomic.Bool   // requested since the clock's hand passed
	checked atomic.Uint32 // Store.tick when the file was last compared with stamp
	stamp   atomic.Uint32
	size    int64
	mem     []byte
	file    *os.File

	space *space
	owed  int64 // room to give back with the last reference; set before the table's goes

	// Store.mu guards the rest.
	key    evict.Key
	weight int64
	place  int
}

// held reports whether anyone but the hot table has a reference.
func (b *body) held() bool { return b.refs.Load() > 1 }

func (b *body) release() {
	if b.refs.Add(-1) != 0 {
		return
	}
	closeFile(b.file)
	b.space.used.Add(-b.owed)
}

// intact reports whether the open file still looks as it did when it was verified.
func (b *body) intact() bool {
	st, err := statFile(b.file)
	return err == nil && !st.unlinked && st.stamp() == stamp(b.stamp.Load())
}
