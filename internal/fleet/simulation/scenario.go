// Package simulation runs the fleet planner on the scenario of Ruiz et al.
// (2016), section 5. What that paper leaves open is set here and listed in docs/planning.md.
package simulation

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"playahead/internal/fleet"
)

const (
	subscribers    = 500_000
	regions        = 5
	areasPerRegion = 30
	sitesPerRegion = 2
	areas          = regions * areasPerRegion
	liveShare      = 0.65
	serverCapacity = 10e9

	// The paper's quality mix for 2016, and its mean bitrate as asked for, one level lower and two lower.
	sd, hd, fullHD, uhd = 0.286, 0.386, 0.271, 0.057
	askedBitrate        = sd*2.1e6 + hd*4e6 + fullHD*10e6 + uhd*25e6
	lowerBitrate        = (sd+hd)*2.1e6 + fullHD*4e6 + uhd*10e6
	lowestBitrate       = (sd+hd+fullHD)*2.1e6 + uhd*4e6
	channelFeed         = 25e6
	channels            = 50

	// A connection carries 1 Gbit/s, and over 500 km it costs as much as a server.
	connection = 1e9
	costPerKm  = 1.0 / 500

	// Time runs in minutes.
	minutesPerDay = 24 * 60
	period        = 5
	warmupDays    = 3
	eventLength   = 120
	// eventRamp is how long an audience takes to arrive, around the start, and to leave, around the end.
	eventRamp = 20
)

// Each area has a group for each of three contents.
const (
	onDemand = iota
	regularTV
	hotEvent
	contents
)

func contentName(c int) string { return [contents]string{"on-demand", "channels", "event"}[c] }

func clock(minute int) time.Time { return time.Unix(0, 0).Add(time.Duration(minute) * time.Minute) }

type area struct {
	name        string
	x, y        float64 // km
	subscribers float64
	// luck scales the daily pattern, hour by hour.
	luck []float64
}

// distance includes 10 km within the area.
func (a area) distance(b area) float64 { return 10 + math.Hypot(a.x-b.x, a.y-b.y) }

// event has an audience, and a rating that the guide gives instead. Both are shares of the subscribers.
type event struct {
	start            int
	audience, rating float64
}

// scenario is the same for every strategy. The first areas of each region hold its permanent sites.
type scenario struct {
	areas         []area
	events        []event
	from, minutes int // scoring starts at from
}

func newScenario(seed uint64, days int) *scenario {
	random := rand.New(rand.NewPCG(seed, 7))
	between := func(low, high float64) float64 { return low + (high-low)*random.Float64() }
	s := &scenario{from: warmupDays * minutesPerDay, minutes: (warmupDays + days) * minutesPerDay}
	weights := 0.0
	for r := range regions {
		shared := make([]float64, s.minutes/60+2)
		for h := range shared {
			shared[h] = between(0.85, 1.15)
		}
		sin, cos := math.Sincos(2 * math.Pi * float64(r) / regions)
		for i := range areasPerRegion {
			a := area{name: fmt.Sprintf("area-%d-%d", r+1, i+1), x: 300*cos + between(-125, 125), y: 300*sin + between(-125, 125)}
			a.subscribers = math.Exp(0.6 * random.NormFloat64())
			if i < sitesPerRegion {
				a.x, a.y, a.subscribers = 300*cos+125*(float64(i)-0.5), 300*sin, 4
			}
			for _, luck := range shared {
				a.luck = append(a.luck, luck*between(0.85, 1.15))
			}
			s.areas, weights = append(s.areas, a), weights+a.subscribers
		}
	}
	for i := range s.areas {
		s.areas[i].subscribers *= subscribers / weights
	}
	// Events arrive as a Poisson process, one a day, on a clock that runs from noon
	// to 22:00. One that would overlap another is dropped. At least one is scored.
	for s.scoredEvents() == 0 {
		s.events = nil
		for t := random.ExpFloat64(); t < float64(warmupDays+days); t += random.ExpFloat64() {
			day, part := math.Modf(t)
			e := event{start: int(day*minutesPerDay + 12*60 + part*10*60), audience: between(0.4, 0.8)}
			e.rating = e.audience * between(0.75, 1.25)
			if n := len(s.events); n == 0 || e.start > s.events[n-1].start+eventLength+eventRamp {
				s.events = append(s.events, e)
			}
		}
	}
	return s
}

func (s *scenario) scoredEvents() (n int) {
	for _, e := range s.events {
		if e.start >= s.from {
			n++
		}
	}
	return n
}

// dailyShare is the share of subscribers who watch on an ordinary day: three peaks over a floor.
func dailyShare(minute int) float64 {
	share := 0.015
	for _, peak := range [][3]float64{{8, 1.2, 0.06}, {14.5, 1.5, 0.10}, {21.5, 1.6, 0.18}} {
		away := math.Remainder(float64(minute)/60-peak[0], 24) / peak[1]
		share += peak[2] * math.Exp(-away*away/2)
	}
	return share
}

func (s *scenario) eventShare(minute int) (share float64) {
	for _, e := range s.events {
		if inside := min(minute-e.start, e.start+eventLength-minute); inside > -eventRamp/2 {
			share += e.audience * min(1, 0.5+float64(inside)/eventRamp)
		}
	}
	return share
}

// demand fills in the bandwidth asked for, by area and content, and reports whether an event is on.
func (s *scenario) demand(minute int, asked *[areas][contents]float64) bool {
	daily, hot := dailyShare(minute), s.eventShare(minute)
	hour, part := minute/60, float64(minute%60)/60
	for i := range s.areas {
		a := &s.areas[i]
		all := a.subscribers * askedBitrate
		ordinary := all * (1 - hot) * daily * (a.luck[hour] + part*(a.luck[hour+1]-a.luck[hour]))
		asked[i] = [contents]float64{ordinary * (1 - liveShare), ordinary * liveShare, all * hot}
	}
	return hot > 0
}

func (s *scenario) guide() (guide []fleet.Programme) {
	for _, e := range s.events {
		guide = append(guide, fleet.Programme{
			Content: contentName(hotEvent), Start: clock(e.start), End: clock(e.start + eventLength),
			Bandwidth: e.rating * subscribers * askedBitrate, Feed: channelFeed,
		})
	}
	return guide
}

// topology links every site to each area of its region and to two intermediates in the middle of the country.
func (s *scenario) topology(temporary bool) fleet.Topology {
	t := fleet.Topology{Intermediates: []fleet.Intermediate{{Name: "west"}, {Name: "east"}}}
	link := func(from, to string, km float64) {
		t.Links = append(t.Links, fleet.Link{From: from, To: to, Connection: connection, Cost: km * costPerKm})
	}
	for i, a := range s.areas {
		t.Areas = append(t.Areas, a.name)
		site := fleet.Site{Name: "site-" + a.name, ServerCapacity: serverCapacity, PackagerCost: 0.25, HitRatio: 0.7}
		if i%areasPerRegion >= sitesPerRegion {
			if !temporary {
				continue
			}
			site.Temporary, site.OpenCost, site.Contents = true, 0.5, []string{contentName(hotEvent)}
		}
		t.Sites = append(t.Sites, site)
		link("west", site.Name, a.distance(area{x: -50}))
		link("east", site.Name, a.distance(area{x: 50}))
		for _, b := range s.areas[i-i%areasPerRegion:][:areasPerRegion] {
			link(site.Name, b.name, a.distance(b))
		}
	}
	return t
}

// degradedShare is the share of a site's viewers who get less than they ask for.
// As few as possible step down; those on the lowest level suffer only when nothing else helps.
func degradedShare(asked, capacity float64) float64 {
	if asked <= capacity {
		return 0
	}
	affordable := askedBitrate * capacity / asked
	if affordable < lowestBitrate {
		return 1
	}
	return (1 - sd) * min(1, (askedBitrate-affordable)/(askedBitrate-lowerBitrate))
}
