package predictor

import (
	"math"
	"strings"
	"time"
)

const (
	clientSlots = 1 << 16
	// clientWindows is the time over which a client's views are remembered.
	clientWindows = 36
	// crowd is how many addresses show that the node sees its viewers' own, not a proxy's.
	crowd = 8
	// ownViews is how many views of one title from one client count in full.
	ownViews = 2
	// A viewer who starts more than browseBurst titles at over two per segment length is no person.
	browseBurst = 20
	// crawlerWindows is how long a client stays marked as a crawler.
	crawlerWindows = 144
)

// clients keeps any one client from passing for an audience. Its tables are
// fixed in size: a collision forgets a client.
type clients struct {
	byClient, byTitle, byViewer, browsing, remoteByTitle tallies
	views, remote                                        tally
	addresses                                            [4 * crowd]tally
	crawlers                                             [clientSlots / 16]tally // at is when the mark ends
}

type tally struct {
	id        uint64
	count, at float64
}

type tallies [clientSlots]tally

func (ts *tallies) of(id uint64) *tally {
	t := &ts[mix(id)%clientSlots]
	if t.id != id {
		*t = tally{id: id}
	}
	return t
}

// add counts one more, after letting the others fade over life.
func (t *tally) add(now, life float64) float64 { return t.raise(1, now, life) }

func (t *tally) raise(by, now, life float64) float64 {
	t.count, t.at = t.count*math.Exp((t.at-now)/life)+by, now
	return t.count
}

func mix(x uint64) uint64 {
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
	return x ^ x>>32
}

// weighView returns how much a view counts, from 0 to 1.
//
// Behind a proxy every viewer has one address, so the address is the client
// only once many are seen; until then the agent tells clients apart, and one
// that watches many titles is taken for many people.
func (c *clients) weighView(from Client, title uint64, now, window, segment float64) float64 {
	life := clientWindows * window
	crowded := c.crowded(from.Address, now, life)
	who := from.Agent
	if crowded {
		who = from.Address
	}
	everyone := c.views.add(now, life)
	all := c.byClient.of(who).add(now, life)
	same := c.byTitle.of(mix(who)+title).add(now, life)
	started := c.browsing.of(from.Viewer).add(now, browseBurst*segment/2)
	own := min(1, ownViews/c.byViewer.of(mix(from.Viewer)+title).add(now, life))
	remote, remoteSame := c.remoteViews(title, 0, now, life)
	vouched := 0.0
	if everyone-all < ownViews {
		if remote-remoteSame < ownViews { // there is nobody to outshout
			return own * own
		}
		// A node's only client may be a proxy, and the other nodes then see a like demand.
		vouched = remoteSame
	}
	if started > browseBurst {
		return 0
	}
	weight := min(own, (ownViews+max(0, all-same)+vouched)/same)
	if crowded {
		weight = min(own, ownViews/same, (browseBurst+(everyone+remote-all)/(2*crowd))/all)
	}
	return weight * weight
}

// remoteViews adds views of a title on other nodes, and returns their recent views of all titles and of this one.
func (c *clients) remoteViews(title uint64, views, now, life float64) (all, same float64) {
	return c.remote.raise(views, now, life), c.remoteByTitle.of(title).raise(views, now, life)
}

func (c *clients) crowded(address uint64, now, life float64) bool {
	c.addresses[mix(address)%uint64(len(c.addresses))].at = now
	seen := 0
	for i := range c.addresses {
		if at := c.addresses[i].at; at > 0 && now-at < life {
			seen++
		}
	}
	return seen >= crowd
}

func (c *clients) crawls(from Client, now float64) bool {
	mark := &c.crawlers[from.Agent%uint64(len(c.crawlers))]
	return mark.id == from.Agent && now < mark.at
}

// MarkCrawler makes the model ignore a client for a while, such as one that asked for robots.txt.
func (m *Model) MarkCrawler(from Client, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &m.clients
	c.crawlers[from.Agent%uint64(len(c.crawlers))] = tally{id: from.Agent, at: seconds(now) + crawlerWindows*m.window}
}

// IsCrawler reports whether a User-Agent is that of a crawler. It does not allocate.
func IsCrawler(agent string) bool {
	for _, mark := range [...]string{"bot/", "Bot/", "bot-", "bot;", "Bot;", "bot)", "rawler", "pider", "Slurp", "externalhit", "+http"} {
		if strings.Contains(agent, mark) {
			return true
		}
	}
	return strings.HasSuffix(agent, "bot") || strings.HasSuffix(agent, "Bot")
}

// Reaction is something that a viewer does with a title besides watching it.
type Reaction string

// The reactions that players can report.
const (
	Share     Reaction = "share"
	Subscribe Reaction = "subscribe"
	Comment   Reaction = "comment"
	Rate      Reaction = "rate"
)

// React counts a reaction to a title that has been viewed, and reports whether
// it did. One client's repeats of a reaction are not counted.
func (m *Model) React(from Client, name string, r Reaction, now time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	t := m.titles.byName[name]
	if t == nil || t.Views == 0 || r == "" || from.Crawler || m.clients.crawls(from, m.now) {
		return false
	}
	life := clientWindows * m.window
	who := from.Viewer
	if m.clients.crowded(from.Address, m.now, life) {
		who = from.Address
	}
	if m.clients.byTitle.of(mix(mix(who)+uint64(t.slot))+uint64(r[0])<<8+uint64(len(r))).add(m.now, life) > 1.5 {
		return false
	}
	// Reactions cannot outnumber views, so they alone make no title hot.
	var add activity
	switch {
	case r == Share && t.Shares < t.Views:
		t.Shares, add.Shares = t.Shares+1, 1
	case r == Subscribe && t.Subscribers < t.Views:
		t.Subscribers, add.Subscribers = t.Subscribers+1, 1
	case (r == Comment || r == Rate) && float64(t.Audience.in(m.demand.All.Window).Reactions) < t.Audience.Total:
		add.Reactions = 1
	default:
		return false
	}
	m.record(t, add)
	m.outbox.note(t, add)
	return true
}
