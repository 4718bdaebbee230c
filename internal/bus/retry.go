package bus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"playahead/internal/wait"
)

const (
	patience    = 30 * time.Second // for one call, with all its attempts
	requestTime = 3 * time.Second  // for one attempt; a dying server never answers
)

// JetStream's error codes.
const (
	codeNoPeers        = 10005
	codeUnavailable    = 10008
	codeNotLeader      = 10009
	codeNotClustered   = 10074
	codeStreamOffline  = 10118
	codeConsumerAbsent = 10119
)

var errAgain = errors.New("JetStream is changing its leader or its contents")

// retry repeats an idempotent request while it fails in a way that time heals.
func retry[T any](ctx context.Context, request func(context.Context) (T, error)) (T, error) {
	return retryEvery(ctx, requestTime, request)
}

func retryEvery[T any](ctx context.Context, limit time.Duration, request func(context.Context) (T, error)) (T, error) {
	giveUp := time.Now().Add(patience)
	for delay := 5 * time.Millisecond; ; delay = min(2*delay, 250*time.Millisecond) {
		attempt, cancel := context.WithTimeout(ctx, limit)
		v, err := request(attempt)
		cancel()
		switch {
		case err == nil || !transient(err):
			return v, err
		case time.Now().After(giveUp):
			return v, fmt.Errorf("no answer from JetStream for %v: %w", patience, err)
		case !wait.For(ctx, delay):
			return v, fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

func transient(err error) bool {
	return hasCode(err, codeUnavailable, codeNotLeader, codeStreamOffline, codeConsumerAbsent) ||
		slices.ContainsFunc([]error{
			errAgain, context.DeadlineExceeded, nats.ErrTimeout, nats.ErrNoResponders,
			nats.ErrReconnectBufExceeded, nats.ErrConnectionReconnecting, nats.ErrDisconnected,
			jetstream.ErrNoStreamResponse, jetstream.ErrAsyncPublishTimeout, jetstream.ErrStreamNotFound,
		}, func(target error) bool { return errors.Is(err, target) })
}

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, api.ErrorCode)
}

// lostRace reports whether a write's expected sequence was not the last.
func lostRace(err error) bool {
	return hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence, jetstream.JSErrCodeStreamWrongLastSequenceConstant)
}

// running reports whether a loop should go on.
func (b *Bus) running(ctx context.Context) bool { return ctx.Err() == nil && !b.conn.IsClosed() }
