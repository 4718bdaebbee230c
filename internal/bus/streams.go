package bus

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	version = 1 // of every format that this package stores

	logStream     = "PLAYAHEAD_LOG"
	logSubject    = "playahead.log."
	taskStream    = "PLAYAHEAD_TASKS"
	taskSubject   = "playahead.task."
	taskConsumer  = "workers"
	wakeSubject   = "playahead.wake"
	stateBucket   = "PLAYAHEAD_STATE"
	marksBucket   = "PLAYAHEAD_MARKS"
	jobsBucket    = "PLAYAHEAD_JOBS"
	blobsBucket   = "PLAYAHEAD_BLOBS"
	resultsBucket = "PLAYAHEAD_RESULTS"

	jobAge = 24 * time.Hour
)

// layout lists the streams. Buckets are spelled out as streams because the
// client's own allow direct reads, which a lagging replica may answer.
func layout(cfg Config) []jetstream.StreamConfig {
	bucket := func(name string, bytes int64, age time.Duration) jetstream.StreamConfig {
		return jetstream.StreamConfig{
			Name: "KV_" + name, Subjects: []string{"$KV." + name + ".>"}, MaxMsgsPerSubject: 1,
			MaxBytes: bytes, MaxAge: age, Discard: jetstream.DiscardNew, AllowRollup: true,
		}
	}
	store := func(name string, age time.Duration) jetstream.StreamConfig {
		return jetstream.StreamConfig{
			Name: "OBJ_" + name, Subjects: []string{"$O." + name + ".C.>", "$O." + name + ".M.>"},
			MaxBytes: cfg.BlobBytes, MaxAge: age, Discard: jetstream.DiscardNew, AllowRollup: true,
		}
	}
	return []jetstream.StreamConfig{
		{Name: logStream, Subjects: []string{logSubject + "*"}, MaxAge: cfg.LogAge, MaxBytes: cfg.LogBytes},
		{
			Name: taskStream, Subjects: []string{taskSubject + ">"}, Retention: jetstream.WorkQueuePolicy,
			MaxAge: jobAge, MaxBytes: 64 << 20, Discard: jetstream.DiscardNew,
		},
		bucket(stateBucket, 64<<20, 0), bucket(marksBucket, 64<<20, 0), bucket(jobsBucket, 256<<20, jobAge),
		store(blobsBucket, 0), store(resultsBucket, jobAge),
	}
}

// setUp repeats until ctx ends, since a cluster that is starting fails in many ways.
func (b *Bus) setUp(ctx context.Context, cfg Config) error {
	replicas, start := 3, time.Now()
	if b.conn.ConnectedClusterName() == "" {
		replicas = 1
	}
	for warned := false; ; {
		var err error
		if !cfg.Attach {
			err = b.create(ctx, cfg, replicas)
		}
		if err == nil {
			err = b.bind(ctx)
		}
		late := time.Since(start) > 5*time.Second
		switch {
		case err == nil, b.embedded != nil && !cfg.Attach:
			return err
		case hasCode(err, codeNotClustered):
			replicas = 1
		case hasCode(err, codeNoPeers) && late && strings.Count(b.url, ",") < 2 && !strings.Contains(err.Error(), "offline"):
			replicas = min(replicas, 2) // a cluster of two; the next start tries three again
		case late && !warned:
			warned = true
			b.log.Warn("waiting for JetStream", zap.Error(err))
		}
		if !wait.For(ctx, 100*time.Millisecond) {
			return err
		}
	}
}

func (b *Bus) create(ctx context.Context, cfg Config, replicas int) error {
	for _, want := range layout(cfg) {
		want.Replicas = replicas
		_, err := retry(ctx, func(ctx context.Context) (jetstream.Stream, error) { return b.ensure(ctx, want) })
		if err != nil {
			return fmt.Errorf("stream %s: %w", want.Name, err)
		}
	}
	_, err := retry(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
		return b.js.CreateOrUpdateConsumer(ctx, taskStream, jetstream.ConsumerConfig{
			Durable: taskConsumer, AckWait: cfg.Lease, MaxWaiting: maxSlots, MaxAckPending: maxSlots,
		})
	})
	return err
}

// ensure changes a stream only if it must, so that a manager can start while a
// server is down. It never takes replicas away.
func (b *Bus) ensure(ctx context.Context, want jetstream.StreamConfig) (jetstream.Stream, error) {
	s, err := b.js.Stream(ctx, want.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return b.js.CreateStream(ctx, want)
	} else if err != nil {
		return nil, err
	}
	have := s.CachedInfo().Config
	if have.MaxAge == want.MaxAge && have.MaxBytes == want.MaxBytes && have.Replicas >= want.Replicas {
		return s, nil
	}
	have.MaxAge, have.MaxBytes, have.Replicas = want.MaxAge, want.MaxBytes, max(have.Replicas, want.Replicas)
	have.Duplicates = 0 // must not exceed MaxAge; the server picks it anew
	return b.js.UpdateStream(ctx, have)
}

func (b *Bus) bind(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*requestTime)
	defer cancel()
	if _, err = b.js.Consumer(ctx, taskStream, taskConsumer); err != nil {
		return err
	}
	var errs [7]error
	b.events, errs[0] = b.js.Stream(ctx, logStream)
	b.queue, errs[1] = b.js.Stream(ctx, taskStream)
	b.state, errs[2] = openRecords(ctx, b.js, stateBucket)
	b.marks, errs[3] = openRecords(ctx, b.js, marksBucket)
	b.jobs, errs[4] = openRecords(ctx, b.js, jobsBucket)
	b.blobs, errs[5] = openObjects(ctx, b.js, blobsBucket)
	b.results, errs[6] = openObjects(ctx, b.js, resultsBucket)
	return errors.Join(errs[:]...)
}

// streamState asks a stream's leader, through a handle of its own because Info
// writes to the handle. A filter asks for the matching subjects too.
func streamState(ctx context.Context, js jetstream.JetStream, name, filter string) (jetstream.StreamState, error) {
	return retry(ctx, func(ctx context.Context) (none jetstream.StreamState, _ error) {
		s, err := js.Stream(ctx, name)
		if err != nil {
			return none, err
		}
		info := s.CachedInfo()
		if filter != "" {
			if info, err = s.Info(ctx, jetstream.WithSubjectFilter(filter)); err != nil {
				return none, err
			}
		}
		if info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") {
			return none, errAgain
		}
		return info.State, nil
	})
}

func purge(ctx context.Context, s jetstream.Stream, subject string) error {
	_, err := retry(ctx, func(ctx context.Context) (any, error) {
		return nil, s.Purge(ctx, jetstream.WithPurgeSubject(subject))
	})
	return err
}

// checkName admits what is safe as one token of a subject.
func checkName(what, name string) error {
	odd := func(c rune) bool {
		return (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && c != '-' && c != '_'
	}
	if name == "" || len(name) > 128 || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("%w %s %.140q: use 1 to 128 letters, digits, - and _", ErrInvalid, what, name)
	}
	return nil
}

func checkVersion(what string, v int) error {
	if v != version {
		return fmt.Errorf("%s has format %d, not %d; upgrade Playahead to read it", what, v, version)
	}
	return nil
}
