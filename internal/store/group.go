package store

import "strings"

// Group returns up to limit of the names that start with base and a NUL byte.
func (s *Store[M]) Group(base string, limit int) (names []string) {
	prefix := base + "\x00"
	g, _ := groupOf(prefix)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.index.groups[g] {
		if len(names) == limit {
			break
		}
		if strings.HasPrefix(e.name, prefix) {
			names = append(names, e.name)
		}
	}
	return names
}
