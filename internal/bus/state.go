package bus

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

const maxRecord = 768 << 10 // bytes of JSON

// Get decodes the record under key into v and returns its revision, or
// ErrNotFound. A key is up to 8 names joined by dots, such as "app.popularity";
// a name is letters, digits, - and _.
func (b *Bus) Get(ctx context.Context, key string, v any) (revision uint64, err error) {
	if err := checkKey(key); err != nil {
		return 0, err
	}
	return b.state.get(ctx, key, v)
}

// Put stores v as JSON, whatever key held.
func (b *Bus) Put(ctx context.Context, key string, v any) (revision uint64, err error) {
	if err := checkKey(key); err != nil {
		return 0, err
	}
	return b.state.put(ctx, key, v)
}

// Swap stores v if key is still at the given revision, where 0 means absent.
// Otherwise it returns ErrConflict.
func (b *Bus) Swap(ctx context.Context, key string, revision uint64, v any) (uint64, error) {
	if err := checkKey(key); err != nil {
		return 0, err
	}
	return b.state.swap(ctx, key, revision, v)
}

// Delete removes a record, if it is there.
func (b *Bus) Delete(ctx context.Context, key string) error {
	if err := checkKey(key); err != nil {
		return err
	}
	return b.state.remove(ctx, key)
}

// Keys lists, in order, the keys that begin with parent and a dot.
func (b *Bus) Keys(ctx context.Context, parent string) ([]string, error) {
	if err := checkKey(parent); err != nil {
		return nil, err
	}
	return b.state.keys(ctx, parent+".>")
}

func checkKey(key string) error {
	if strings.Count(key, ".") >= 8 {
		return fmt.Errorf("%w key %.140q: it has more than 8 parts", ErrInvalid, key)
	}
	for name := range strings.SplitSeq(key, ".") {
		if err := checkName("part of a key", name); err != nil {
			return err
		}
	}
	return nil
}

// records is a key-value bucket of versioned JSON.
type records struct {
	js     jetstream.JetStream
	kv     jetstream.KeyValue
	stream jetstream.Stream
}

type envelope struct {
	Version int             `json:"v"`
	Write   string          `json:"write"` // lets a repeated request know its own first attempt
	Data    json.RawMessage `json:"data"`
}

func openRecords(ctx context.Context, js jetstream.JetStream, bucket string) (r records, err error) {
	r.js = js
	if r.kv, err = js.KeyValue(ctx, bucket); err == nil {
		r.stream, err = js.Stream(ctx, "KV_"+bucket)
	}
	return r, err
}

func seal(key string, v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("%w record %s: %w", ErrInvalid, key, err)
	} else if len(data) > maxRecord {
		return nil, fmt.Errorf("%w record %s: %d bytes is over the limit of %d; put large data in a blob", ErrInvalid, key, len(data), maxRecord)
	}
	return json.Marshal(envelope{version, rand.Text()[:12], data})
}

func unseal(key string, sealed []byte, v any) error {
	var e envelope
	err := json.Unmarshal(sealed, &e)
	if err == nil {
		if err := checkVersion("record "+key, e.Version); err != nil {
			return err
		}
		err = json.Unmarshal(e.Data, v)
	}
	if err != nil {
		return fmt.Errorf("record %s is damaged: %w", key, err)
	}
	return nil
}

func (r records) entry(ctx context.Context, key string) (jetstream.KeyValueEntry, error) {
	entry, err := retry(ctx, func(ctx context.Context) (jetstream.KeyValueEntry, error) { return r.kv.Get(ctx, key) })
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return nil, fmt.Errorf("%s: %w", key, ErrNotFound)
	}
	return entry, err
}

func (r records) get(ctx context.Context, key string, v any) (uint64, error) {
	entry, err := r.entry(ctx, key)
	if err != nil {
		return 0, err
	}
	return entry.Revision(), unseal(key, entry.Value(), v)
}

// find is get for a record that may well be absent.
func (r records) find(ctx context.Context, key string, v any) (bool, error) {
	_, err := r.get(ctx, key, v)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (r records) put(ctx context.Context, key string, v any) (uint64, error) {
	sealed, err := seal(key, v)
	if err != nil {
		return 0, err
	}
	return retry(ctx, func(ctx context.Context) (uint64, error) { return r.kv.Put(ctx, key, sealed) })
}

func (r records) swap(ctx context.Context, key string, revision uint64, v any) (uint64, error) {
	sealed, err := seal(key, v)
	if err != nil {
		return 0, err
	}
	return retry(ctx, func(ctx context.Context) (uint64, error) {
		next, err := r.kv.Update(ctx, key, sealed, revision)
		if !lostRace(err) {
			return next, err
		}
		entry, err := r.entry(ctx, key)
		switch {
		case err != nil && !errors.Is(err, ErrNotFound):
			return 0, err
		case err != nil && revision == 0, err == nil && entry.Revision() == revision:
			return 0, errAgain // the winner is not yet committed
		case err == nil && slices.Equal(entry.Value(), sealed):
			return entry.Revision(), nil
		}
		return 0, fmt.Errorf("%s: %w", key, ErrConflict)
	})
}

// keepFirst stores v unless key holds something.
func (r records) keepFirst(ctx context.Context, key string, v any) error {
	if _, err := r.swap(ctx, key, 0, v); !errors.Is(err, ErrConflict) {
		return err
	}
	return nil
}

func (r records) subject(key string) string { return "$KV." + r.kv.Bucket() + "." + key }

// remove purges, because the client's Delete leaves a marker behind for ever.
func (r records) remove(ctx context.Context, pattern string) error {
	return purge(ctx, r.stream, r.subject(pattern))
}

func (r records) keys(ctx context.Context, pattern string) ([]string, error) {
	state, err := streamState(ctx, r.js, "KV_"+r.kv.Bucket(), r.subject(pattern))
	var keys []string
	for subject := range state.Subjects {
		keys = append(keys, strings.TrimPrefix(subject, r.subject("")))
	}
	slices.Sort(keys)
	return keys, err
}
