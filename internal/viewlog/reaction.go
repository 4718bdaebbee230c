package viewlog

// The reactions that a player reports through the beacon. They belong to a
// session, but neither start one nor count anything in it.
const (
	Share     Type = "share"
	Subscribe Type = "subscribe"
	Comment   Type = "comment"
	Rate      Type = "rate"
)

// React emits a reaction. Of r it takes the time, the title, and what names the session and the viewer.
func (t *Tracker) React(kind Type, r *Request) {
	s := newSession(r)
	t.emit(Event{Time: instantOf(r.Time).time(), Type: kind, Node: t.node, Session: s.id, Viewer: s.viewer, Title: s.title})
}
