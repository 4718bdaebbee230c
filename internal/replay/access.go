package replay

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/catalog"
	"playahead/internal/textfile"
	"playahead/internal/workload"
	"playahead/predictor"
)

// accessLog gathers requests by URL. Which URLs are segments shows only once they are in order of time.
type accessLog struct {
	builder    *workload.Builder
	cloudFront *cloudFront // nil until a #Fields line
	requests   []workload.Request
	viewers    []uint64 // by client
	files      []file   // a request's Object counts these
	byName     map[[2]string]uint32
}

type file struct {
	name   string
	ranged bool
	size   int64
	place  workload.Place
}

// ReadAccessLog reads nginx's combined format or CloudFront's standard one.
// It keeps the GET requests that were answered with a body and status 200 or 206.
func ReadAccessLog(name string, r io.Reader) (*workload.Trace, error) {
	content, err := textfile.Unzip(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	log := accessLog{builder: workload.NewBuilder(), byName: map[[2]string]uint32{}}
	lines, number := bufio.NewScanner(textfile.NewReader(content)), 1
	lines.Buffer(nil, textfile.MaxRow)
	for ; lines.Scan(); number++ {
		// A read that failed leaves half a line, which is not to blame. Files that were joined keep their byte-order marks.
		if err := log.line(strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))); err != nil && lines.Err() == nil {
			return nil, fmt.Errorf("%s:%d: %w", name, number, err)
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return nil, fmt.Errorf("%s:%d: the line is over %d KiB: check that this is an access log", name, number, textfile.MaxRow>>10)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if len(log.requests) == 0 {
		return nil, fmt.Errorf("%s: no GET request in it was answered with a body and status 200 or 206", name)
	}
	slices.SortStableFunc(log.requests, func(a, b workload.Request) int { return cmp.Compare(a.Time, b.Time) })
	log.findSegments()
	if err := log.build(); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return finish(name, log.builder)
}

func (l *accessLog) line(text string) (err error) {
	var a access
	switch {
	case strings.HasPrefix(text, "#Fields:"):
		l.cloudFront, err = newCloudFront(text[len("#Fields:"):])
		return err
	case text == "" || text[0] == '#':
		return nil
	case l.cloudFront != nil:
		a, err = l.cloudFront.parse(text)
	default:
		a, err = parseCombined(text)
	}
	if err != nil {
		return err
	} else if !replayable(a.time) {
		return errors.New("the time is not from 1970 to 2199: mend or remove the line")
	}
	return l.add(&a)
}

func (l *accessLog) add(a *access) error {
	robots := a.path == "/robots.txt"
	if !robots && (a.method != "GET" || a.status != "200" && a.status != "206" || a.bytes == 0) {
		return nil
	}
	query, sid := cacheQuery(a.query, l.cloudFront != nil)
	request := workload.Request{Time: a.time.UnixNano(), Client: l.client(a, sid)}
	if robots {
		return l.builder.Add(request)
	} else if len(l.requests) >= workload.MaxRequests {
		return workload.ErrTooLong
	}
	name := a.host + a.path
	if query != "" {
		name += "?" + query
	}
	id, ok := l.byName[[2]string{name, a.part}]
	if !ok {
		id, name = uint32(len(l.files)), strings.Clone(name)
		l.byName[[2]string{name, strings.Clone(a.part)}], l.files = id, append(l.files, file{name: name, ranged: a.part != ""})
	}
	l.files[id].size, request.Object = max(l.files[id].size, a.bytes), id
	l.requests = append(l.requests, request)
	return nil
}

func (l *accessLog) client(a *access, sid string) uint32 {
	c := predictor.Client{Address: xxhash.Sum64String(a.address), Crawler: predictor.IsCrawler(a.agent)}
	c.Agent = c.Address*31 + xxhash.Sum64String(a.agent)
	if c.Viewer = c.Agent; sid != "" {
		c.Viewer = xxhash.Sum64String(sid)
	}
	id := l.builder.Client(c)
	if int(id) == len(l.viewers) {
		l.viewers = append(l.viewers, c.Viewer)
	}
	return id
}

// findSegments learns URL shapes as a node does: the folder stands for the title, and the rest for the representation.
func (l *accessLog) findSegments() {
	shapes := new(catalog.Shapes)
	for _, r := range l.requests {
		f := &l.files[r.Object]
		if f.ranged {
			continue
		}
		if c, ok := shapes.Count(l.viewers[r.Client], f.name); ok && c.Number <= workload.MaxNumber {
			title, start := path.Split(c.Before)
			stream := l.builder.Stream(workload.Stream{Title: title, Representation: start + "#" + c.After, Known: r.Time})
			f.place = workload.Place{Stream: stream, Number: uint32(c.Number)}
		}
	}
}

func (l *accessLog) build() error {
	objects := make([]uint32, len(l.files))
	for i, f := range l.files {
		objects[i] = l.builder.Object(f.place, f.size)
	}
	for _, r := range l.requests {
		r.Object = objects[r.Object]
		if err := l.builder.Add(r); err != nil {
			return err
		}
	}
	return nil
}
