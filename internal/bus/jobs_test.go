package bus

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func job(id string, tasks int, size time.Duration) Job {
	j := Job{ID: id, Kind: "echo", Size: size}
	for i := range tasks {
		j.Inputs = append(j.Inputs, fmt.Append(nil, i))
	}
	return j
}

func echo(_ context.Context, task Task) ([]byte, error) { return task.Input, nil }

func work(t *testing.T, b *Bus, concurrency int, handle Handler) (stop func()) {
	return background(t, func(ctx context.Context) error { return b.Work(ctx, concurrency, handle) })
}

func await(t *testing.T, b *Bus, id string, want State) Status {
	t.Helper()
	var s Status
	var err error
	testkit.Eventually(t, "the end of job "+id, func() bool {
		s, err = b.Status(t.Context(), id)
		return err != nil || s.State != Running
	})
	if err != nil || s.State != want {
		t.Fatalf("want %s, got %+v, %v", want, s, err)
	}
	return s
}

func wantResult(t *testing.T, b *Bus, id string, index int, want string) {
	t.Helper()
	if got, err := b.Result(t.Context(), id, index); err != nil || string(got) != want {
		t.Errorf("result %d is %.20q, %v; want %.20q", index, got, err, want)
	}
}

func TestJobsRunOnceAndAreForgotten(t *testing.T) {
	t.Parallel()
	b, ctx := start(t, Config{Lease: time.Minute}), t.Context()
	background(t, b.Dispatch)
	background(t, b.Dispatch)
	var runs atomic.Int32
	work(t, start(t, Config{URL: b.URL(), Attach: true}), 3, func(_ context.Context, task Task) ([]byte, error) {
		runs.Add(1)
		return bytes.Repeat(task.Input, 1+task.Index/9<<21), nil
	})
	for range 2 {
		testkit.Check(t, b.Submit(ctx, job("j", 10, time.Second)))
		if s := await(t, b, "j", Done); s.Done != 10 || runs.Load() != 10 {
			t.Errorf("%+v after %d runs", s, runs.Load())
		}
	}
	wantResult(t, b, "j", 3, "3")
	wantResult(t, b, "j", 9, strings.Repeat("9", 1+1<<21))
	testkit.Check(t, b.Forget(ctx, "j"))
	left, _ := b.jobs.keys(ctx, ">")
	if objects, _ := streamState(ctx, b.js, "OBJ_"+resultsBucket, ""); len(left) > 0 || objects.Msgs > 0 {
		t.Errorf("left over: %v, %v", left, objects)
	}
}

func TestAShortJobOvertakesALongOne(t *testing.T) {
	t.Parallel()
	b := start(t, Config{Lease: time.Minute})
	background(t, b.Dispatch)
	started := make(chan string, 20)
	work(t, b, 1, func(ctx context.Context, task Task) ([]byte, error) {
		started <- task.Job
		if task.Job == "long" && task.Index == 1 {
			return nil, b.Submit(ctx, job("short", 2, time.Second))
		}
		return nil, nil
	})
	testkit.Check(t, b.Submit(t.Context(), job("long", 8, time.Hour)))
	await(t, b, "long", Done)
	var order []string
	for len(started) > 0 {
		order = append(order, <-started)
	}
	// A round of the dispatcher that was under way may launch one more long task.
	if i := slices.Index(order, "short"); i < 2 || i > 3 || order[i+1] != "short" {
		t.Errorf("order %v", order)
	}
}

func TestAWorkerIsKilledInMidTask(t *testing.T) {
	t.Parallel()
	if url := os.Getenv("CHILD"); url != "" {
		testkit.Check(t, start(t, Config{URL: url, Attach: true}).Work(t.Context(), 1, func(_ context.Context, task Task) ([]byte, error) {
			if task.Index == 1 {
				readyToDie()
			}
			return []byte("child"), nil
		}))
	}
	b := start(t, Config{Lease: time.Second})
	stop := background(t, b.Dispatch)
	testkit.Check(t, b.Submit(t.Context(), job("j", 3, time.Second)))
	killChild(t, b.URL())
	if s, err := b.Status(t.Context(), "j"); err != nil || s.State != Running || s.Done != 1 {
		t.Errorf("%+v, %v", s, err)
	}
	stop()
	background(t, b.Dispatch)
	work(t, b, 1, echo)
	await(t, b, "j", Done)
	for i, want := range []string{"child", "1", "2"} {
		wantResult(t, b, "j", i, want)
	}
}

func TestHeartbeatsHoldATaskUntilItIsCancelled(t *testing.T) {
	t.Parallel()
	b := start(t, Config{Lease: 2 * time.Second})
	background(t, b.Dispatch)
	beats, err := b.conn.SubscribeSync("$JS.ACK.>")
	testkit.Check(t, err)
	attempts, ended := make(chan int, 9), make(chan struct{}, 9)
	work(t, b, 2, func(ctx context.Context, task Task) ([]byte, error) {
		attempts <- task.Attempt
		<-ctx.Done()
		ended <- struct{}{}
		return []byte("half"), nil
	})
	testkit.Check(t, b.Submit(t.Context(), job("j", 1, time.Second)))
	for range 5 { // longer than the lease
		_, err := beats.NextMsg(testkit.Patience)
		testkit.Check(t, err)
	}
	testkit.Check(t, b.Cancel(t.Context(), "j"))
	<-ended
	await(t, b, "j", Cancelled)
	if _, err := b.Result(t.Context(), "j", 0); !errors.Is(err, ErrNotFound) || len(attempts) != 1 {
		t.Errorf("%d attempts, result: %v", len(attempts), err)
	}
}

func TestFailingTasks(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	background(t, b.Dispatch)
	work(t, b, 2, func(_ context.Context, task Task) ([]byte, error) {
		switch {
		case task.Job == "invalid":
			return nil, fmt.Errorf("%w input", ErrInvalid)
		case task.Job == "flaky" && task.Attempt > 1:
			return nil, nil
		}
		panic("no luck")
	})
	for _, id := range []string{"invalid", "flaky", "broken"} {
		testkit.Check(t, b.Submit(t.Context(), job(id, 1, time.Second)))
	}
	await(t, b, "flaky", Done)
	for id, want := range map[string]string{"invalid": "attempt 1: invalid input", "broken": "attempt 5: panic: no luck"} {
		if s := await(t, b, id, Failed); !strings.HasSuffix(s.Error, want) {
			t.Errorf("%s: %s", id, s.Error)
		}
	}
}

func TestSampleJobsResume(t *testing.T) {
	t.Parallel()
	b, ctx := start(t, Config{}), t.Context()
	var sample map[string]json.RawMessage
	data, err := os.ReadFile("testdata/jobs-v1.json")
	testkit.Check(t, errors.Join(err, json.Unmarshal(data, &sample)))
	for key, value := range sample {
		_, err := b.jobs.kv.Put(ctx, key, value)
		testkit.Check(t, err)
	}
	data, err = os.ReadFile("testdata/task-v1.json")
	testkit.Check(t, err)
	_, err = b.js.Publish(ctx, taskSubject+"old.1", data)
	testkit.Check(t, err)
	ids, err := b.Jobs(ctx)
	if s, _ := b.Status(ctx, "old"); !slices.Equal(ids, []string{"old", "older"}) || !strings.HasSuffix(s.Error, "no luck") {
		t.Errorf("jobs %v, %v; status %+v", ids, err, s)
	}
	background(t, b.Dispatch)
	work(t, b, 1, echo)
	await(t, b, "older", Cancelled)
	await(t, b, "old", Done)
	wantResult(t, b, "old", 0, "kept")
	wantResult(t, b, "old", 1, "b")
	_, err = b.results.store.PutString(ctx, "N", "large")
	testkit.Check(t, err)
	wantResult(t, b, "older", 0, "large")
}
