package replay

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/viewlog"
	"playahead/internal/workload"
	"playahead/predictor"
)

const (
	maxRun = 1 << 16
	// maxWarnings is how many damaged lines are named.
	maxWarnings = 10
)

// sessionLog gathers requests from the runs of a session log.
type sessionLog struct {
	builder *workload.Builder
	// A run has only the sum of its segments' sizes, so a segment's size is the mean over its runs.
	sizes map[workload.Place]mean
}

type mean struct{ sum, count float64 }

// ReadSessionLog reads a node's session log from dir, or from the data folder
// that holds it. A crash may leave damaged lines: they go to warn, and are skipped.
func ReadSessionLog(dir string, warn func(string)) (*workload.Trace, error) {
	if info, err := os.Stat(dir); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file: give the folder of a session log, or read an access log with --access-log", dir)
	}
	if info, err := os.Stat(filepath.Join(dir, "sessions")); err == nil && info.IsDir() {
		dir = filepath.Join(dir, "sessions")
	}
	log, damaged := sessionLog{workload.NewBuilder(), map[workload.Place]mean{}}, 0
	for e, err := range viewlog.Read(dir) {
		if err == nil {
			err = checkRuns(&e, dir)
		}
		if err != nil {
			if damaged++; damaged <= maxWarnings {
				warn(fmt.Sprintf("skipped %v", err))
			}
		} else if err := log.add(&e); err != nil {
			return nil, fmt.Errorf("%s: %w", dir, err)
		}
	}
	if damaged > maxWarnings {
		warn(fmt.Sprintf("skipped %d more lines of %s", damaged-maxWarnings, dir))
	}
	if len(log.sizes) == 0 {
		return nil, fmt.Errorf("%s: no views-*.jsonl file here holds a request: give the --data-dir of a node that has served video", dir)
	}
	for place, size := range log.sizes {
		log.builder.Object(place, int64(size.sum/size.count+0.5))
	}
	return finish(dir, log.builder)
}

func checkRuns(e *viewlog.Event, dir string) error {
	within := func(s viewlog.Seconds) bool { return s >= 0 && time.Duration(s) <= maxLength*time.Second }
	for _, r := range e.Runs {
		if r.First < 0 || r.Last < r.First || r.Last-r.First >= maxRun || int64(max(r.Last, r.Count)) > workload.MaxNumber || r.Count < 0 ||
			r.Bytes < 0 || r.Bytes > workload.MaxSize || !within(r.Span) || !within(r.Duration) || !replayable(r.Start) {
			return fmt.Errorf("%s: event %d: a run has impossible numbers", dir, e.Seq)
		}
	}
	return nil
}

func replayable(t time.Time) bool { return t.Year() >= 1970 && t.Year() < 2200 }

func (l *sessionLog) add(e *viewlog.Event) error {
	b, viewer := l.builder, xxhash.Sum64String(e.Viewer)
	client := b.Client(predictor.Client{Address: viewer, Agent: viewer, Viewer: xxhash.Sum64String(e.Session)})
	for _, run := range e.Runs {
		stream := b.Stream(workload.Stream{
			Title: e.Title, Representation: run.Representation, Kind: run.Kind, Bandwidth: run.Bandwidth,
			Segments: uint32(run.Count), Duration: time.Duration(run.Duration), Live: e.Live,
		})
		steps := run.Last - run.First
		for i := range steps + 1 {
			place := workload.Place{Stream: stream, Number: uint32(run.First + i)}
			size := l.sizes[place]
			l.sizes[place] = mean{size.sum + float64(run.Bytes)/float64(steps+1), size.count + 1}
			at := run.Start.UnixNano() + int64(run.Span)/int64(max(1, steps))*int64(i)
			if err := b.Add(workload.Request{Time: at, Client: client, Object: b.Object(place, 0)}); err != nil {
				return err
			}
		}
	}
	return nil
}
