// Package predictor learns from viewers' requests what they will ask for next.
//
// A Model follows sessions, forecasts each title's demand, ranks titles and
// advises on prefetching. A Cache uses it to choose which objects to keep.
// The models of several nodes share their audiences through Summary and Merge.
// The package reads no clock and opens no file: time is an argument, so a
// recorded trace drives it exactly as live traffic does.
package predictor

import (
	"cmp"
	"math"
	"math/rand/v2"
	"sync"
	"time"
)

// Config tunes a Model. The zero value works.
type Config struct {
	// Window is the period that demand is forecast and refitted over. Default: 10 minutes.
	Window time.Duration
	// Without turns parts off, to measure what they add.
	Without Part
}

// Part is a set of the model's parts.
type Part uint8

// The parts that can be turned off.
const (
	// Playheads counts viewers who are on their way to a segment.
	Playheads Part = 1 << iota
	// Regression fits the forecast. Without it, the starting coefficients stay.
	Regression
	// Forest ranks titles, and is a variable of the regression.
	Forest
	// Guard hands eviction to S3-FIFO while that does better.
	Guard
)

// Segment says what an object is to a player.
type Segment struct {
	// Title is empty for an object that belongs to none.
	Title          string
	Representation string
	// Kind is "video", "audio" or anything else. Empty counts as video.
	Kind      string
	Bandwidth int64
	// Start and Duration are in presentation time. Length is the title's, or 0 if unknown.
	Start, Duration, Length time.Duration
	Live                    bool
	// Header marks a manifest, an init segment or an index: every viewer needs it first.
	Header bool
	// Untimed marks a segment that is known by its number alone. Start and Duration then count a second for each.
	Untimed bool
}

// Client identifies the sender of a request by hashes.
type Client struct {
	// Address stands for the network address, and Agent for that with the user agent.
	Address, Agent uint64
	// Viewer stands for the CMCD session id or the link's token, or else equals Agent.
	Viewer uint64
	// Crawler is set if the user agent is a crawler's.
	Crawler bool
}

// Request is a viewer asking for a segment.
type Request struct {
	Time time.Time
	Client
	Segment
}

// Model is safe for concurrent use.
type Model struct {
	mu      sync.Mutex
	window  float64 // all times inside the package are in seconds
	without Part
	now     float64
	saved   float64 // when a model that has just been loaded was saved
	rng     *rand.Rand

	titles   titles
	sessions sessions
	habits   habits
	clients  clients
	demand   demand
	ranker   ranker
	outbox   outbox
	priors   priors
	// inDomain is set once another node has been heard from.
	inDomain bool
	// secondUses is how often an object without a title is asked for twice.
	secondUses ratio
}

// New returns a model that knows nothing yet. It is useful from its first request.
func New(c Config) *Model {
	m := &Model{window: cmp.Or(max(0, c.Window), 10*time.Minute).Seconds(), without: c.Without, rng: rand.New(rand.NewPCG(1, 2))}
	m.titles.byName = map[string]*title{}
	m.sessions.byID = map[uint64]*session{}
	m.demand.init()
	m.habits.refresh()
	return m
}

func seconds(t time.Time) float64 { return float64(t.UnixNano()) / 1e9 }

// Observe learns from a request, and advises on prefetching for its viewer.
func (m *Model) Observe(r *Request) Advice {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(r.Time))
	if r.Title == "" || r.Header || r.Duration <= 0 || r.Crawler || m.clients.crawls(r.Client, m.now) {
		return Advice{}
	}
	return m.follow(r)
}

// tick moves the model's time forward, never back.
func (m *Model) tick(now float64) {
	if m.saved != 0 {
		m.resume(now)
	}
	m.now = max(m.now, now)
	if m.demand.closes == 0 {
		m.demand.closes = m.now + m.window
		m.demand.Started = cmp.Or(m.demand.Started, m.now)
	}
}

// Advance tells the model the time; call it several times a window. When a
// window has ended, it returns the work of refitting, which may run in the
// background while the model goes on serving. Otherwise it returns nil.
func (m *Model) Advance(now time.Time) (refit func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	if m.now < m.demand.closes {
		return nil
	}
	ended := 1 + math.Floor((m.now-m.demand.closes)/m.window)
	m.demand.closes += ended * m.window
	m.expireSessions(len(m.sessions.all))
	m.habits.age(ended)
	return m.closeWindow(int64(ended))
}
