package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"playahead/internal/wait"
)

// Extent is what the central log holds now.
type Extent struct {
	First, Last    uint64 // sequences; First > Last if it is empty
	Batches, Bytes uint64
}

// Extent describes the retained log.
func (b *Bus) Extent(ctx context.Context) (Extent, error) {
	s, err := streamState(ctx, b.js, logStream, "")
	if s.Msgs == 0 {
		return Extent{First: s.LastSeq + 1, Last: s.LastSeq}, err
	}
	return Extent{s.FirstSeq, s.LastSeq, s.Msgs, s.Bytes}, err
}

// Read calls visit, in order and once each, with the retained batches whose
// sequence lies from first to last inclusive. It stops at visit's first error,
// and does not wait for batches that are yet to come.
func (b *Bus) Read(ctx context.Context, first, last uint64, visit func(*Batch) error) error {
	c := cursor{bus: b, next: first, last: last, visit: visit}
	for progress := time.Now(); ; {
		extent, err := b.Extent(ctx)
		if err != nil {
			return err
		}
		c.next, c.last = max(c.next, extent.First), min(c.last, extent.Last)
		if c.next > c.last {
			return nil
		}
		before := c.next
		err = c.pull(ctx)
		switch {
		case c.failure != nil || err == nil:
			return c.failure
		case c.next > before:
			progress = time.Now()
		case time.Since(progress) > patience || !wait.For(ctx, 100*time.Millisecond):
			return fmt.Errorf("reading the central log: %w", cmp.Or(ctx.Err(), err))
		}
	}
}

// Follow is Read without an end. It outlasts any outage, and returns when ctx
// ends or visit fails.
func (b *Bus) Follow(ctx context.Context, first uint64, visit func(*Batch) error) error {
	c := cursor{bus: b, next: max(first, 1), last: math.MaxUint64, visit: visit}
	for b.running(ctx) {
		err := c.pull(ctx)
		if c.failure != nil {
			return c.failure
		}
		b.log.Debug("reopening the central log", zap.Error(err))
		wait.For(ctx, 100*time.Millisecond)
	}
	return cmp.Or(ctx.Err(), nats.ErrConnectionClosed)
}

// cursor keeps a reader's place, so that the server's consumer is disposable.
type cursor struct {
	bus        *Bus
	next, last uint64
	visit      func(*Batch) error
	failure    error // one that a new consumer would not cure
}

// pull reads through one consumer, until the end or until that is in doubt.
func (c *cursor) pull(ctx context.Context) error {
	brief, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	consumer, err := c.bus.js.CreateConsumer(brief, logStream, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: c.next,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: patience,
	})
	if err != nil {
		return err
	}
	defer c.discard(ctx, consumer.CachedInfo().Name)
	messages, err := consumer.Messages(jetstream.PullMaxMessagesWithBytesLimit(int(min(c.last-c.next, 255))+1, 2<<20))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for delivered := uint64(0); c.next <= c.last && c.failure == nil; {
		msg, err := messages.Next(jetstream.NextMaxWait(2 * time.Second))
		if errors.Is(err, nats.ErrTimeout) && c.last == math.MaxUint64 && idle(ctx, consumer, delivered) {
			continue
		} else if err != nil {
			return err
		}
		meta, err := msg.Metadata()
		if delivered++; err != nil || meta.Sequence.Consumer != delivered {
			return errAgain // a message was lost on its way
		}
		c.deliver(meta, msg.Data())
	}
	return nil
}

func (c *cursor) deliver(meta *jetstream.MsgMetadata, data []byte) {
	sequence := meta.Sequence.Stream
	if sequence < c.next {
		return
	}
	if c.next = sequence + 1; sequence > c.last {
		return
	}
	batch, err := c.bus.unpack(data)
	if err != nil {
		c.failure = fmt.Errorf("message %d of %s: %w", sequence, logStream, err)
		return
	}
	batch.Sequence, batch.Stored = sequence, meta.Timestamp
	c.failure = c.visit(&batch)
}

// discard does not wait long, since a consumer that is left over expires.
func (c *cursor) discard(ctx context.Context, name string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 250*time.Millisecond)
	defer cancel()
	_ = c.bus.js.DeleteConsumer(ctx, logStream, name)
}

// idle reports whether a silent consumer is alive and has nothing to send.
func idle(ctx context.Context, consumer jetstream.Consumer, delivered uint64) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	info, err := consumer.Info(ctx)
	return err == nil && info.NumPending == 0 && info.NumWaiting > 0 && info.Delivered.Consumer == delivered
}
