package load

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// steeringTTL is the wait between polls when the steering server names none.
const steeringTTL = 300 * time.Second

// pathways is what the top level of an MPD says about DASH Content Steering.
type pathways struct {
	Bases []struct {
		Location string `xml:"serviceLocation,attr"`
		URL      string `xml:",chardata"`
	} `xml:"BaseURL"`
	Server struct {
		Default     string `xml:"defaultServiceLocation,attr"`
		BeforeStart bool   `xml:"queryBeforeStart,attr"`
		URL         string `xml:",chardata"`
	} `xml:"ContentSteering"`
}

func readPathways(mpd []byte, base string) (p pathways) {
	if !bytes.Contains(mpd, []byte("serviceLocation")) || xml.Unmarshal(mpd, &p) != nil {
		return pathways{}
	}
	for i, b := range p.Bases {
		p.Bases[i].URL = resolve(base, b.URL)
	}
	if p.Server.URL != "" {
		p.Server.URL = resolve(base, p.Server.URL)
	}
	return p
}

func resolve(base, reference string) string {
	u, err := url.Parse(base)
	if err == nil {
		u, err = u.Parse(strings.TrimSpace(reference))
	}
	if err != nil {
		return ""
	}
	return u.String()
}

// steering is one player's choice among the pathways.
type steering struct {
	priority       []string
	current, base  string // the pathway in use, and its BaseURL
	failed, reload string
	pollAt         time.Time
	stopped        bool
}

// avoid leaves the present pathway until the steering server has spoken again.
func (s *steering) avoid() { s.failed = s.current }

// steer polls the steering server if that is due, and settles on a pathway.
func (p *player) steer(ctx context.Context) {
	s, ways := &p.steering, &p.manifest.pathways
	if ways.Server.URL != "" && !s.stopped && !time.Now().Before(s.pollAt) && (ways.Server.BeforeStart || p.playback.waiting != starting) {
		if err := p.poll(ctx); err != nil && ctx.Err() == nil {
			p.tally.fail(err)
		}
	}
	if len(ways.Bases) == 0 {
		return
	}
	order := slices.Concat(s.priority, strings.FieldsFunc(ways.Server.Default, func(r rune) bool { return r == ' ' || r == ',' }))
	for _, b := range ways.Bases {
		order = append(order, b.Location)
	}
	for _, name := range append(slices.DeleteFunc(order, func(name string) bool { return name == s.failed }), s.failed) {
		for _, b := range ways.Bases {
			if b.Location == name {
				s.current, s.base = name, b.URL
				return
			}
		}
	}
}

func (p *player) poll(ctx context.Context) error {
	s := &p.steering
	server := cmp.Or(s.reload, p.manifest.pathways.Server.URL)
	address := server
	if s.current != "" {
		address = withQuery(server, fmt.Sprintf("_DASH_pathway=%s&_DASH_throughput=%.0f", url.QueryEscape(`"`+s.current+`"`), p.throughput))
	}
	s.pollAt = time.Now().Add(p.playback.clockTime(steeringTTL))
	got, err := p.get(ctx, request{url: address, object: "o", keep: true})
	if f, ok := errors.AsType[failure](err); ok && (f.cause == "status 404" || f.cause == "status 410") {
		s.stopped = true
		return nil
	} else if err != nil {
		return err
	}
	var reply struct {
		Version  int      `json:"VERSION"`
		TTL      float64  `json:"TTL"`
		Reload   string   `json:"RELOAD-URI"`
		Priority []string `json:"PATHWAY-PRIORITY"`
	}
	if json.Unmarshal(got.body, &reply) != nil || reply.Version != 1 {
		return failure{"unreadable steering reply", server}
	}
	if s.priority, s.failed = reply.Priority, ""; reply.Reload != "" {
		s.reload = resolve(got.url, reply.Reload)
	}
	if reply.TTL > 0 {
		s.pollAt = time.Now().Add(p.playback.clockTime(time.Duration(min(reply.TTL, 1e6) * float64(time.Second))))
	}
	return nil
}

// onPathway moves a URL from the MPD's first BaseURL, where package dash puts it, to the one in use.
func (p *player) onPathway(address string) string {
	if bases := p.manifest.pathways.Bases; len(bases) > 0 && p.steering.base != "" {
		if rest, ok := strings.CutPrefix(address, folder(bases[0].URL)); ok {
			return folder(p.steering.base) + rest
		}
	}
	return address
}

func folder(address string) string { return resolve(address, ".") }
