package edge

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"playahead/gossip"
)

// maxReadSpread is how many owners share the reads of one object.
const maxReadSpread = 5

// hop is an owner to ask, and how.
type hop struct {
	peer *peer
	ask  ask
}

// ranking returns the domain's nodes in the order in which they own an object, with nil for this one.
// The first placed of them are there by the manager's plan.
func (d *domain) ranking(name string, slice int64) (order []*peer, placed int) {
	// A file's first slice and the file in one piece stand in for each other, so they have the same owners.
	if slice == 0 {
		slice = whole
	}
	r := d.roster()
	owners := gossip.Owners(nil, r.members, xxhash.Sum64String(site(sliceName(name, slice))), len(r.members))
	order = make([]*peer, len(owners))
	for i, owner := range owners {
		order[i] = r.peers[r.members[owner].ID]
	}
	return order, d.putPlacedFirst(name, order)
}

// position is this node's place among the owners of a stored object, from 0. It is 0 on each node that the object is placed on.
func (d *domain) position(name string) int {
	base, slice, _ := parseName(strings.Split(name, "\x00v")[0])
	order, placed := d.ranking(base, slice)
	if i := slices.Index(order, nil); i >= placed {
		return i
	}
	return 0
}

// degree is how many nodes should hold the objects of a title.
func (d *domain) degree(title string) int {
	return d.replication.Degree(int(d.node.model.Rank(title)), len(d.roster().members))
}

// titleOf returns the model's name for the title of j, or "".
func (n *Node) titleOf(j *job) string {
	if l := j.intent.label; l != nil {
		return l.Title
	}
	w := n.watcher
	w.working.Lock()
	defer w.working.Unlock()
	return strings.Clone(w.shapeSegment(w.shapes.Known(j.name)).Title)
}

// plan chooses whom to ask for j before the origin: perhaps a replica, to spread
// the reads; then the first owner that is up; and the second, if that fails and
// the title has two. Owners after this node are never asked.
func (d *domain) plan(j *job) {
	if d == nil || !j.portable() || j.route.Live != nil { // no peer has this node's run of a channel
		return
	}
	j.title = d.node.titleOf(j)
	order, placed := d.ranking(j.name, j.slice)
	degree := max(d.degree(j.title), placed)
	position := max(0, slices.Index(order, nil))
	if i := rand.N(max(1, min(degree, maxReadSpread))); i > 0 && position >= degree {
		j.hops = append(j.hops, hop{order[i], askReplica})
	}
	primaries := 0
	for i, p := range order[:position] {
		if !p.avoided.Load() && (primaries == 0 || primaries == 1 && i < degree) {
			j.hops = append(j.hops, hop{p, askObject})
			primaries++
		}
	}
}

// keeps reports whether an answer to j is worth storing here, and tells the policy if it is only a copy.
func (d *domain) keeps(j *job, e *entry, a answer) bool {
	if d == nil || j.route.Live != nil {
		return true
	}
	position := d.position(e.name)
	if d.mark(e.key, position); position >= d.replication.Minimum && (j.intent.ahead > 0 || j.serves(e)) {
		d.tiers.MarkAwaited(e.key)
	}
	return a.via == "" || position < d.degree(j.title) || j.pulled || j.intent.ahead > 0 || j.serves(e) || d.node.store.Has(e.key)
}

// serves reports whether the node needs e at hand for more than this request: to
// read its index from, or because the following ranges lie in the same object.
func (j *job) serves(e *entry) bool {
	l := j.intent.label
	return e.status == http.StatusOK && (e.kind == kindManifest || j.partial || l != nil && l.Header)
}

// pull fetches an object in the background that a peer expects to find here.
func (d *domain) pull(j *job) {
	d.plan(j)
	j.hops = slices.DeleteFunc(j.hops, func(h hop) bool { return h.ask == askReplica })
	j.pulled = true
	d.node.refresh(j)
}
