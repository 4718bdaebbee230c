package bus

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const maxBlob = 256 << 20

// blobKey is the record that names a blob's object. No caller's key has a "=".
func blobKey(name string) string { return "=blob." + name }

// PutBlob stores up to 256 MiB under a name that reads like a key. Readers get
// the old bytes or the new, and a failure leaves the old ones in place.
func (b *Bus) PutBlob(ctx context.Context, name string, data []byte) error {
	if err := checkKey(name); err != nil {
		return err
	}
	fresh, err := b.blobs.put(ctx, data)
	if err != nil {
		return fmt.Errorf("storing blob %s: %w", name, err)
	}
	for {
		var old object
		revision, err := b.state.get(ctx, blobKey(name), &old)
		if err == nil || errors.Is(err, ErrNotFound) {
			_, err = b.state.swap(ctx, blobKey(name), revision, fresh)
		}
		if err == nil {
			return b.blobs.remove(ctx, old)
		} else if !errors.Is(err, ErrConflict) {
			return err
		}
	}
}

// Blob returns what PutBlob stored, or ErrNotFound.
func (b *Bus) Blob(ctx context.Context, name string) ([]byte, error) {
	if err := checkKey(name); err != nil {
		return nil, err
	}
	var tried object
	for failure := error(nil); ; {
		var current object
		if found, err := b.state.find(ctx, blobKey(name), &current); err != nil {
			return nil, err
		} else if !found {
			return nil, fmt.Errorf("blob %s: %w", name, ErrNotFound)
		} else if failure != nil && current == tried {
			return nil, fmt.Errorf("blob %s: %w", name, failure)
		}
		data, err := b.blobs.get(ctx, current)
		if err == nil {
			return data, nil
		}
		tried, failure = current, err // it may have been replaced meanwhile
	}
}

// DeleteBlob removes a blob, if it is there.
func (b *Bus) DeleteBlob(ctx context.Context, name string) error {
	if err := checkKey(name); err != nil {
		return err
	}
	var old object
	if found, err := b.state.find(ctx, blobKey(name), &old); !found {
		return err
	}
	if err := b.state.remove(ctx, blobKey(name)); err != nil {
		return err
	}
	return b.blobs.remove(ctx, old)
}

// sweepBlobs frees what writers that died before a given time left unnamed.
func (b *Bus) sweepBlobs(ctx context.Context, before time.Time) error {
	stored, err := streamState(ctx, b.js, "OBJ_"+blobsBucket, b.blobs.prefix+">")
	if err != nil {
		return err
	}
	keys, err := b.state.keys(ctx, blobKey(">"))
	if err != nil {
		return err
	}
	for _, key := range keys {
		var o object
		if _, err := b.state.find(ctx, key, &o); err != nil {
			return err
		}
		for _, subject := range b.blobs.subjects(o) {
			delete(stored.Subjects, subject)
		}
	}
	for subject := range stored.Subjects {
		msg, err := b.blobs.stream.GetLastMsgForSubject(ctx, subject)
		if err == nil && msg.Time.Before(before) {
			err = purge(ctx, b.blobs.stream, subject)
		}
		if err != nil && !errors.Is(err, jetstream.ErrMsgNotFound) {
			return err
		}
	}
	return nil
}

// objects is an object store in which nothing is ever replaced: the client's
// Put loses the old object too if the new one fails halfway.
type objects struct {
	js     jetstream.JetStream
	store  jetstream.ObjectStore
	stream jetstream.Stream
	prefix string
}

type object struct {
	Name   string `json:"name"`
	Chunks string `json:"chunks"` // the last part of their subject
	Size   int    `json:"size"`
}

func openObjects(ctx context.Context, js jetstream.JetStream, bucket string) (s objects, err error) {
	s.js, s.prefix = js, "$O."+bucket+"."
	if s.store, err = js.ObjectStore(ctx, bucket); err == nil {
		s.stream, err = js.Stream(ctx, "OBJ_"+bucket)
	}
	return s, err
}

func (s objects) subjects(o object) []string {
	return []string{s.prefix + "M." + base64.URLEncoding.EncodeToString([]byte(o.Name)), s.prefix + "C." + o.Chunks}
}

// transferTime allows for 2 MiB a second.
func transferTime(bytes int) time.Duration {
	return 2*requestTime + time.Duration(bytes>>21)*time.Second
}

func (s objects) put(ctx context.Context, data []byte) (object, error) {
	if len(data) > maxBlob {
		return object{}, fmt.Errorf("%w size: %d bytes is over the limit of %d", ErrInvalid, len(data), maxBlob)
	}
	return retryEvery(ctx, transferTime(len(data)), func(ctx context.Context) (object, error) {
		info, err := s.store.PutBytes(ctx, rand.Text(), data)
		if err != nil {
			return object{}, err
		}
		// The chunks go out without waiting for each other, so count what arrived.
		o := object{info.Name, info.NUID, len(data)}
		chunks := s.prefix + "C." + o.Chunks
		state, err := streamState(ctx, s.js, s.stream.CachedInfo().Config.Name, chunks)
		if err == nil && state.Subjects[chunks] != uint64(info.Chunks) {
			err = errors.Join(errors.New("part of it was not stored; the store may be full"), s.remove(ctx, o))
		}
		return o, err
	})
}

func (s objects) get(ctx context.Context, o object) ([]byte, error) {
	data, err := retryEvery(ctx, transferTime(o.Size), func(ctx context.Context) ([]byte, error) {
		data, err := s.store.GetBytes(ctx, o.Name)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = errors.Join(errAgain, err) // the chunks stopped coming
		}
		return data, err
	})
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		err = ErrNotFound
	}
	return data, err
}

// remove purges, because the client's Delete needs room for a marker, and keeps that for ever.
func (s objects) remove(ctx context.Context, o object) error {
	if o.Name == "" {
		return nil
	}
	for _, subject := range s.subjects(o) {
		if err := purge(ctx, s.stream, subject); err != nil {
			return err
		}
	}
	return nil
}
