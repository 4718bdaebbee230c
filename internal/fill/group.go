// Package fill lets many readers follow one fetch as its bytes arrive.
//
// The first caller to Join a name leads: it fetches, calls Publish with the
// response's head, Grew as bytes arrive, and Finish. Every caller, the leader
// too, may Wait and Copy, and must Release. The fetch never waits for a reader.
package fill

import "sync"

// Group holds the fills in flight. H is the head of a response.
// The zero value is ready to use.
type Group[H any] struct {
	mu     sync.Mutex
	byName map[string]*Fill[H] // those that can be joined
	all    map[*Fill[H]]struct{}
}

// Join returns the fill for name, and whether the caller started it and must lead it.
func (g *Group[H]) Join(name string) (f *Fill[H], leader bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if f := g.byName[name]; f != nil {
		f.refs.Add(1)
		return f, false
	}
	f = g.start(name)
	g.byName[name] = f
	return f, true
}

// Follow returns the fill for name if there is one, and starts none.
func (g *Group[H]) Follow(name string) *Fill[H] {
	g.mu.Lock()
	defer g.mu.Unlock()
	f := g.byName[name]
	if f != nil {
		f.refs.Add(1)
	}
	return f
}

// Alone starts a fill that nobody can join, but that Void still reaches.
func (g *Group[H]) Alone(name string) *Fill[H] {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.start(name)
}

func (g *Group[H]) start(name string) *Fill[H] {
	if g.all == nil {
		g.byName, g.all = map[string]*Fill[H]{}, map[*Fill[H]]struct{}{}
	}
	f := &Fill[H]{group: g, names: []string{name}}
	f.changed.L = &f.mu
	f.refs.Store(2) // the leader's, and the fetch's own until Finish
	g.all[f] = struct{}{}
	return f
}

// Alias lets f be joined under a second name too, unless that name is taken.
func (g *Group[H]) Alias(f *Fill[H], name string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, live := g.all[f]; live && g.byName[name] == nil {
		g.byName[name] = f
		f.names = append(f.names, name)
	}
}

// Void stops the matching fills from being joined or kept. Their readers go on.
//
// A purge calls Void and then clears the store. A fill either ran Keep before
// Void took its lock, and its object is there to be cleared, or it never will.
func (g *Group[H]) Void(match func(name string) bool) {
	var voided []*Fill[H]
	g.mu.Lock()
	for f := range g.all {
		if match(f.names[0]) {
			g.unlist(f)
			voided = append(voided, f)
		}
	}
	g.mu.Unlock()
	for _, f := range voided {
		f.keeping.Lock()
		f.void = true
		f.keeping.Unlock()
	}
}

// Len is the number of fills in flight.
func (g *Group[H]) Len() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.all)
}

func (g *Group[H]) unlist(f *Fill[H]) {
	for _, name := range f.names {
		if g.byName[name] == f {
			delete(g.byName, name)
		}
	}
}

func (g *Group[H]) remove(f *Fill[H]) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unlist(f)
	delete(g.all, f)
}
