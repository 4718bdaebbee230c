// Package evict holds the policies that choose which stored object to drop.
// A policy sees keys and sizes, never bodies, files or a clock.
package evict

// Key names an object: a 64-bit hash of its name.
type Key = uint64

// Policy orders the residents of one cache. Its caller serialises all calls.
//
// To store an object in a full cache, the caller asks Admit, then calls Evict
// until there is room, and calls Add once the object is whole.
type Policy interface {
	// Admit reports whether a newcomer is worth evicting residents for.
	Admit(k Key, size int64) bool
	// Add makes k a resident. If it is one already, only its size changes.
	Add(k Key, size int64)
	// Hit notes a request for k. Unknown keys are ignored.
	Hit(k Key)
	// Remove forgets a resident that was purged or damaged. Unknown keys are ignored.
	Remove(k Key)
	// Evict forgets the least valuable resident and returns it, or false if there is none.
	Evict() (Key, bool)
}
