package edge

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"playahead/internal/token"
	"playahead/internal/viewlog"
	"playahead/predictor"
)

const (
	beaconPath = "/.playahead/beacon"
	maxBeacon  = 1 << 10
	// An address may send beaconBurst beacons at once, then beaconsPerSecond.
	beaconBurst      = 20
	beaconsPerSecond = 5
	beaconSlots      = 1 << 12
)

// beacon is a player's report of what its viewer did with a title.
type beacon struct {
	Title string             `json:"title"`
	Event predictor.Reaction `json:"event"`
	SID   string             `json:"sid"`
}

// beaconLimits is a rate limit per address. Addresses that collide share one.
type beaconLimits struct {
	mu    sync.Mutex
	slots [beaconSlots]*rate.Limiter
}

func (b *beaconLimits) allow(address uint64, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	limiter := &b.slots[address%beaconSlots]
	if *limiter == nil {
		*limiter = rate.NewLimiter(beaconsPerSecond, beaconBurst)
	}
	return (*limiter).AllowN(now, 1)
}

// asksFor reports whether the request is for a path, as sent and with any query.
func (x *exchange) asksFor(path string) bool {
	rest, ok := strings.CutPrefix(x.request.Target, path)
	return ok && (rest == "" || rest[0] == '?')
}

func (x *exchange) answerBeacon() (err error) {
	x.readFields()
	b := append(x.appendCORS(x.appendDate(x.head[:0])), "Cache-Control: no-store\r\n"...)
	switch x.request.Method {
	case http.MethodOptions:
		b = append(b, "Access-Control-Allow-Methods: GET, POST\r\nAccess-Control-Allow-Headers: Content-Type\r\nAccess-Control-Max-Age: 86400\r\n"...)
	case http.MethodGet, http.MethodPost:
		err = x.takeBeacon()
	default:
		err = badBeacon("send a beacon with POST or GET")
	}
	if err == nil {
		x.outcome = outcome{result: resultLocal}
		x.begin(http.StatusNoContent, b, 0)
	}
	return err
}

func badBeacon(reason string) error { return &refusal{http.StatusBadRequest, reason} }

func (x *exchange) takeBeacon() error {
	n, from := x.node, x.client()
	if !n.beaconLimits.allow(from.Address, x.now) {
		return &refusal{http.StatusTooManyRequests, "too many beacons from this address; send at most 5 a second"}
	}
	var body []byte
	if x.request.Body != nil {
		var err error
		if body, err = io.ReadAll(io.LimitReader(x.request.Body, maxBeacon+1)); err != nil {
			return badBeacon("the beacon's body is cut short")
		}
	}
	_, query, _ := strings.Cut(x.request.Target, "?")
	b, err := parseBeacon(strings.Clone(query), body)
	if err != nil {
		return err
	}
	if x.rules.keys != nil {
		b.Title, _, _ = token.Cut(b.Title) // players know a title by its link
	}
	res, err := n.routes().resolveOwned(x.request.Host, b.Title)
	title := site(res.name)
	if _, known := n.model.Title(title); err != nil || !known && !n.catalog.Knows(title) {
		return badBeacon("title: this node has served no MPD at that path")
	}
	if b.SID != "" {
		from.Viewer = xxhash.Sum64String(b.SID)
	}
	n.watcher.react(from, title, b, x.now)
	return nil
}

// parseBeacon reads the query and a body of JSON or form fields. It does not ask for the
// content type, since navigator.sendBeacon calls any string text/plain.
func parseBeacon(query string, body []byte) (b beacon, err error) {
	if len(query) > maxBeacon || len(body) > maxBeacon {
		return b, badBeacon("a beacon's body and query hold at most 1 KiB each")
	}
	if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff"))); !bytes.HasPrefix(body, []byte("{")) {
		query = string(body) + "&" + query
	} else if json.Unmarshal(body, &b) != nil {
		return b, badBeacon(`the body is not JSON like {"title": "/v/a/m.mpd", "event": "share"}`)
	}
	form, err := url.ParseQuery(query)
	if err != nil {
		return b, badBeacon("the fields are not encoded like title=%2Fv%2Fa%2Fm.mpd&event=share")
	}
	b.Event, b.SID = cmp.Or(b.Event, predictor.Reaction(form.Get("event"))), cmp.Or(b.SID, form.Get("sid"))
	title, err := url.Parse(cmp.Or(b.Title, form.Get("title")))
	if err != nil || !strings.HasPrefix(title.Path, "/") {
		return b, badBeacon("title: give the MPD's path, such as /v/a/m.mpd")
	}
	b.Title = title.EscapedPath()
	switch b.Event {
	case predictor.Share, predictor.Subscribe, predictor.Comment, predictor.Rate:
		return b, nil
	}
	return b, badBeacon("event: use share, subscribe, comment or rate")
}

// react counts a reaction, after the views that came before it.
func (w *watcher) react(from predictor.Client, title string, b beacon, now time.Time) {
	w.working.Lock()
	defer w.working.Unlock()
	w.drain()
	if !w.node.model.React(from, title, b.Event, now) {
		return
	}
	w.node.unsaved.Store(true)
	r := &viewlog.Request{Time: now, SID: []byte(b.SID), Title: title[max(0, strings.IndexByte(title, '/')):]}
	w.name(r, from)
	w.tracker.React(viewlog.Type(b.Event), r)
}
