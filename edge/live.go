package edge

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"go.uber.org/zap"

	"playahead/origin"
)

// channels are the routes that the node packages itself. Node.reloading guards open.
type channels struct {
	packager origin.Packager
	open     map[string]*origin.Origin // by route and settings
}

func (r Route) validateLive() error {
	switch {
	case r.Live == nil:
		return nil
	case r.Origin != "" || r.Backup != "":
		return errors.New("live: the source takes the place of origin and backup; remove those")
	case r.Steering:
		return errors.New("steering: each node packages a live source on its own, so a player cannot move between nodes; remove this key")
	}
	if err := r.Live.Validate(); err != nil {
		return fmt.Errorf("live: %w", err)
	}
	return nil
}

// adopt gives each live route its channel. A route that has not changed keeps
// its ffmpeg, and those of the routes that are gone are ended.
func (c *channels) adopt(all routes, log *zap.Logger) (err error) {
	next := map[string]*origin.Origin{}
	for _, r := range all {
		if r.Live == nil {
			continue
		}
		name := r.Host + r.Prefix + "/"
		key := fmt.Sprintf("%s %#v", name, *r.Live)
		if r.origin = c.open[key]; r.origin == nil {
			// A channel holds nothing before its first request, so an error leaves nothing to close.
			if r.origin, err = c.packager.Open(*r.Live, log.With(zap.String("route", name))); err != nil {
				return fmt.Errorf("route %s: %w", name, err)
			}
		}
		next[key] = r.origin
	}
	for key, o := range c.open {
		if next[key] == nil {
			o.Close()
		}
	}
	c.open = next
	return nil
}

func (c *channels) close() {
	for _, o := range c.open {
		o.Close()
	}
}

func (c *channels) collect(m metrics) {
	s := c.packager.Stats()
	m.gauge("live_channels", "Channels that the node is packaging.", float64(s.Channels))
	m.counter("live_starts", "Times that ffmpeg was started.", s.Starts)
	m.counter("live_failures", "Times that ffmpeg ended or hung unasked.", s.Failures)
}

// findLive answers what the store must not: a channel's manifest and clock, and the
// segments of a run that its MPD no longer lists. done is false for any other segment.
func (x *exchange) findLive() (src source, done bool, err error) {
	switch path := strings.TrimPrefix(x.path(), x.route.Prefix); {
	case path == origin.LivePath:
		src, err = x.pass(forwardBypass, detailRoute)
	case path == origin.LiveClockPath:
		src, err = x.pass(forwardBypass, detailTimeSource)
	case x.route.origin.Watch(path, !x.speculative()):
		return src, false, nil
	default:
		err = &refusal{http.StatusNotFound, "this is no segment of the channel as it runs now; load " + x.route.Prefix + origin.LivePath}
	}
	return src, true, err
}
