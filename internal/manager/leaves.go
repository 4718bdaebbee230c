package manager

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/fleet"
	"playahead/internal/uplink"
)

const (
	defaultSite     = "default"
	defaultCapacity = 1e9
	// A leaf is dead after three missed check-ins, but no sooner than minSilence.
	minSilence = 5 * time.Second
	// minQuiet is the least time without a viewer that makes a leaf empty.
	minQuiet = 3 * time.Second
	// returnTime is how long nodes may take to find a manager that has restarted.
	returnTime = 15 * time.Second
	forgetLeaf = 10 * time.Minute
)

// The states of a leaf. Only one that is serving is given viewers.
const (
	leafStarting = "starting"
	leafServing  = "serving"
	leafDraining = "draining"
	leafDrained  = "drained"
	leafDead     = "dead"
	leafUnlisted = "unlisted"
)

// Who drains a leaf.
const (
	byOperator = "operator"
	byPlan     = "plan"
	byNode     = "node"
)

// leaf is one run of a node that has a public URL.
type leaf struct {
	id, name, pathway string
	uplink.Leaf
	capacity float64
	checkIns int
	// used is the last sign of a viewer, and emptied when a drain was found complete.
	seen, used, emptied time.Time
	drainedBy           string
	// pending is the bandwidth of viewers sent here, or away, that its reports do not show yet.
	pending float64
	// audience weighs the groups that the entry has seen here lately.
	audience map[group]float64
}

// leaves is the entry's view of the fleet.
type leaves struct {
	cfg    FleetConfig
	atlas  *atlas
	every  time.Duration // between check-ins
	opened time.Time

	mu        sync.Mutex
	byPathway map[string]*leaf
	assigned  map[group]string
	// restored holds the drains from before a restart, until their leaves check in.
	restored map[string]storedDrain
}

func (ls *leaves) state(l *leaf, now time.Time) string {
	switch {
	case now.Sub(l.seen) > max(3*ls.every, minSilence):
		return leafDead
	case !l.emptied.IsZero():
		return leafDrained
	case l.drainedBy != "":
		return leafDraining
	case !ls.atlas.lists(l.Site):
		return leafUnlisted
	case l.checkIns < 2: // its MPDs do not steer until it has had an answer
		return leafStarting
	}
	return leafServing
}

// checkIn notes a leaf's report, and adds its part to the reply.
func (ls *leaves) checkIn(c uplink.CheckIn, reply *uplink.Reply, now time.Time) error {
	if c.Leaf == nil {
		return nil
	}
	if err := c.Leaf.Check(); err != nil {
		return refusal{err, http.StatusBadRequest}
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l, err := ls.register(c, now)
	if err != nil {
		return err
	}
	l.Leaf, l.seen, l.pending = *c.Leaf, now, l.pending/2
	l.Site = cmp.Or(l.Site, defaultSite)
	l.capacity = cmp.Or(float64(c.Capacity.BitsPerSecond), ls.atlas.sites[l.Site].ServerCapacity, defaultCapacity)
	if l.Responses > 0 {
		l.used = now
	}
	if l.Stopping {
		l.drainedBy = byNode
	}
	if l.drainedBy == "" || now.Sub(l.used) < max(2*ls.cfg.SteeringTTL, minQuiet) {
		l.emptied = time.Time{}
	} else if l.emptied.IsZero() {
		l.emptied = now
	}
	reply.NextSeconds = ls.every.Seconds()
	if l.checkIns++; l.checkIns == 1 {
		reply.NextSeconds = 0
	}
	if ls.cfg.EntryURL != "" {
		reply.Steering = ls.steeringFor(l, now)
		reply.Moving = l.drainedBy != "" && l.emptied.IsZero() && len(reply.Steering.Pathways) > 1
	}
	return nil
}

func (ls *leaves) register(c uplink.CheckIn, now time.Time) (*leaf, error) {
	// With the URL in it, a pathway in an old MPD never stands for another address.
	pathway := fmt.Sprintf("%012x", xxhash.Sum64String(c.ID+" "+c.Leaf.PublicURL)>>16)
	l := ls.byPathway[pathway]
	if l != nil && l.Started.Equal(c.Leaf.Started) {
		return l, nil
	}
	if l == nil && len(ls.byPathway) >= maxNodes {
		return nil, fmt.Errorf("%d nodes have a public URL, which is the limit", maxNodes)
	}
	l = &leaf{id: c.ID, name: c.Name, pathway: pathway, audience: map[group]float64{}}
	if c.Leaf.Started.Before(ls.opened) {
		l.used = now // its viewers are not known yet
	}
	if d := ls.restored[pathway]; d.Started.Equal(c.Leaf.Started) {
		l.drainedBy = d.By
	}
	delete(ls.restored, pathway)
	ls.byPathway[pathway] = l
	return l, nil
}

// list is by site, and then the oldest first. The caller holds the lock.
func (ls *leaves) list() []*leaf {
	all := make([]*leaf, 0, len(ls.byPathway))
	for _, l := range ls.byPathway {
		all = append(all, l)
	}
	slices.SortFunc(all, func(a, b *leaf) int {
		return cmp.Or(cmp.Compare(a.Site, b.Site), a.Started.Compare(b.Started), cmp.Compare(a.pathway, b.pathway))
	})
	return all
}

// drain starts or ends the drain of the nodes with an id or a name.
func (ls *leaves) drain(node, by string, now time.Time) error {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	var found []*leaf
	for _, l := range ls.byPathway {
		if (l.id == node || l.name == node) && ls.state(l, now) != leafDead {
			found = append(found, l)
		}
	}
	switch {
	case len(found) == 0:
		return refuse(http.StatusNotFound, "no running node with a public URL has the id or name %.256q: see /api/v1/fleet", node)
	case len(found) > 1:
		return refuse(http.StatusConflict, "%d nodes are called %q: give the id of one", len(found), node)
	case found[0].Stopping && by == "":
		return refuse(http.StatusConflict, "node %q is stopping: start it again", node)
	}
	if found[0].drainedBy = by; by == "" {
		found[0].emptied = time.Time{}
	}
	return nil
}

// reading is a site at one moment.
type reading struct {
	servers                        int
	capacity, bandwidth, responses float64
	poor                           float64
}

func (ls *leaves) readings(now time.Time) map[string]reading {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	sites := map[string]reading{}
	for pathway, l := range ls.byPathway {
		state := ls.state(l, now)
		if now.Sub(l.seen) > forgetLeaf {
			delete(ls.byPathway, pathway)
		}
		if state == leafDead || state == leafUnlisted {
			continue
		}
		r := sites[l.Site]
		if state == leafServing {
			r.servers, r.capacity = r.servers+1, r.capacity+l.capacity
		}
		r.bandwidth, r.responses, r.poor = r.bandwidth+l.BitsPerSecond, r.responses+float64(l.Responses), r.poor+float64(l.Poor)
		sites[l.Site] = r
	}
	return sites
}

// demand splits each leaf's bandwidth between the groups that were seen there, and lets those sightings fade.
func (ls *leaves) demand(now time.Time) []fleet.Group {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	sums := map[group]float64{}
	for _, l := range ls.byPathway {
		if ls.state(l, now) == leafDead {
			continue
		}
		total := 0.0
		for _, weight := range l.audience {
			total += weight
		}
		for g, weight := range l.audience {
			sums[g] += l.BitsPerSecond * weight / total
			if l.audience[g] = weight / 2; weight < faintest {
				delete(l.audience, g)
			}
		}
	}
	groups := make([]fleet.Group, 0, len(sums))
	for g, bandwidth := range sums {
		if c := ls.atlas.contents[g.content]; bandwidth > 0 {
			groups = append(groups, fleet.Group{Area: g.area, Content: g.content, Live: c.Live, Feed: c.Feed, Bandwidth: bandwidth})
		}
	}
	slices.SortFunc(groups, func(a, b fleet.Group) int {
		return cmp.Or(cmp.Compare(b.Bandwidth, a.Bandwidth), cmp.Compare(a.Area, b.Area), cmp.Compare(a.Content, b.Content))
	})
	return groups[:min(len(groups), fleet.MaxGroups)]
}

// follow puts a plan in force. It drains spare leaves only if a webhook is there to stop them:
// a fixed fleet should use all it has, and an autoscaler picks its own victims.
func (ls *leaves) follow(plan fleet.Plan, now time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	clear(ls.assigned)
	for _, a := range plan.Assignments {
		ls.assigned[group{a.Area, a.Content}] = a.Site
	}
	wanted := map[string]int{}
	for _, s := range plan.Sites {
		wanted[s.Site] = s.Servers
	}
	all := ls.list()
	// The oldest stay: their caches are warm, and the most MPDs list them.
	for _, l := range all {
		if ls.state(l, now) == leafServing && ls.cfg.Webhook != "" {
			if wanted[l.Site]--; wanted[l.Site] < 0 {
				l.drainedBy = byPlan
			}
		}
	}
	for _, l := range all {
		// The webhook has been told that an empty one is safe to stop, so that one is given time to go.
		kept := l.emptied.IsZero() || now.Sub(l.emptied) > stopTime
		if l.drainedBy == byPlan && kept && wanted[l.Site] > 0 && ls.state(l, now) != leafDead {
			l.drainedBy, l.emptied = "", time.Time{}
			wanted[l.Site]--
		}
	}
}
