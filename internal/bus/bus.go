// Package bus is the control plane's use of NATS JetStream: the central session
// log, small records, large blobs, and jobs split into tasks. It runs a server
// of its own or uses an existing cluster. docs/bus.md describes what it stores.
package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"playahead/internal/wait"
)

// Config says where the bus is and how much it keeps. Zero values get defaults.
type Config struct {
	// URL names existing servers, separated by commas, and may hold credentials.
	// Without it, Open runs a server on Listen with its files in Dir.
	URL    string
	Listen string // default 127.0.0.1:4222; port 0 picks a free one
	Dir    string
	Token  string // required to listen off loopback

	// Attach is for workers and nodes: it waits for the streams that a manager
	// makes, and leaves their settings, the four below, alone.
	Attach    bool
	LogAge    time.Duration // default 7 days
	LogBytes  int64         // compressed; default 4 GiB
	BlobBytes int64         // for blobs, and again for tasks' results; default 1 GiB
	Lease     time.Duration // silence after which a task goes to another worker; default 4 s

	Log *zap.Logger
}

// Errors that callers act on; test for them with errors.Is.
var (
	ErrNotFound = errors.New("not found")
	ErrConflict = errors.New("changed by someone else")
	ErrInvalid  = errors.New("invalid") // the same call can never succeed
)

// Bus is a connection to JetStream. It is safe for concurrent use. Its calls
// ride out reconnects and elections for up to 30 s, or until their context ends.
type Bus struct {
	log      *zap.Logger
	embedded *ownServer
	url      string
	conn     *nats.Conn
	js       jetstream.JetStream
	packer   *zstd.Encoder
	unpacker *zstd.Decoder

	events, queue      jetstream.Stream
	state, marks, jobs records
	blobs, results     objects
}

// Open connects, waits up to a minute for JetStream, and sets up the streams.
func Open(ctx context.Context, cfg Config) (_ *Bus, err error) {
	if cfg, err = cfg.complete(); err != nil {
		return nil, err
	}
	b := &Bus{log: cfg.Log, url: redact(cfg.URL)}
	defer func() {
		if err != nil {
			b.Close()
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if b.packer, err = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(maxChunk)); err != nil {
		return nil, err
	}
	if b.unpacker, err = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*maxChunk)); err != nil {
		return nil, err
	}
	if cfg.URL == "" {
		if b.embedded, err = startOwnServer(ctx, cfg); err != nil {
			return nil, err
		}
		b.url = "nats://" + b.embedded.cfg.Listen
	}
	if err := b.connect(ctx, cfg); err != nil {
		return nil, fmt.Errorf("cannot connect to NATS at %s; check the address, and the token or the URL's credentials: %w", b.url, err)
	}
	if err := b.setUp(ctx, cfg); err != nil {
		return nil, fmt.Errorf("JetStream at %s is not usable; it must be enabled, have a quorum and room, and be set up by a manager: %w", b.url, err)
	}
	if !cfg.Attach {
		if err := b.sweepBlobs(ctx, time.Now().Add(-time.Hour)); err != nil {
			b.log.Warn("cannot free the room of unfinished blobs", zap.Error(err))
		}
	}
	return b, nil
}

func (c Config) complete() (Config, error) {
	c.Listen = cmp.Or(c.Listen, "127.0.0.1:4222")
	c.LogAge = cmp.Or(c.LogAge, 7*24*time.Hour)
	c.LogBytes = cmp.Or(c.LogBytes, 4<<30)
	c.BlobBytes = cmp.Or(c.BlobBytes, 1<<30)
	c.Lease = cmp.Or(c.Lease, 4*time.Second)
	c.Log = cmp.Or(c.Log, zap.NewNop())
	switch {
	case c.LogAge < time.Second || c.Lease < 100*time.Millisecond:
		return c, errors.New("the log's retention must be at least 1s, and a task's lease at least 100ms")
	case c.LogBytes < 1<<20 || c.BlobBytes < 1<<20:
		return c, errors.New("the size limits of the log and of blobs must be at least 1MiB")
	case strings.Contains(redact(c.URL), badURL):
		return c, errors.New("a NATS address reads nats://[user:password@]host:port, with commas between several; percent-encode special characters in a password")
	}
	return c, nil
}

const badURL = "(unreadable)"

// redact drops the credentials from a list of URLs.
func redact(list string) string {
	var clean []string
	for raw := range strings.SplitSeq(list, ",") {
		if raw = strings.TrimSpace(raw); raw == "" {
			continue
		} else if !strings.Contains(raw, "://") {
			raw = "nats://" + raw
		}
		u, err := url.Parse(raw)
		if err != nil || u.Host == "" || strings.HasPrefix(u.Scheme, "http") || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
			return badURL
		}
		clean = append(clean, u.Scheme+"://"+u.Host)
	}
	return strings.Join(clean, ",")
}

func (b *Bus) connect(ctx context.Context, cfg Config) error {
	options := []nats.Option{
		nats.Name("playahead"), nats.Token(cfg.Token),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.ReconnectWait(250 * time.Millisecond),
		nats.PingInterval(5 * time.Second),
		// A write held back during an outage could land after its caller gave up.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				b.log.Warn("lost the connection to NATS; reconnecting", zap.Error(err))
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { b.log.Warn("NATS", zap.Error(err)) }),
	}
	if b.embedded != nil {
		options = append(options, nats.InProcessServer(b.embedded), nats.Timeout(patience))
	}
	for first := true; ; first = false {
		conn, err := nats.Connect(cfg.URL, options...)
		if err == nil {
			b.conn = conn
			b.js, err = jetstream.New(conn)
			return err
		}
		if errors.Is(err, nats.ErrAuthorization) || !wait.For(ctx, 250*time.Millisecond) {
			return err
		}
		if first {
			b.log.Warn("waiting for NATS", zap.String("url", b.url), zap.Error(err))
		}
	}
}

// URL is the address of the bus, without credentials.
func (b *Bus) URL() string { return b.url }

// Connected reports whether a server is in reach now and, if it is the embedded one, can write.
func (b *Bus) Connected() bool {
	return b.conn.IsConnected() && (b.embedded == nil || !b.embedded.failed.Load())
}

// Close disconnects, and stops the embedded server. End Follow, Dispatch and
// Work first, so that running tasks are handed back at once.
func (b *Bus) Close() {
	if b.conn != nil {
		b.conn.Close()
	}
	if b.embedded != nil {
		b.embedded.close()
	}
}
