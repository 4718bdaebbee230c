package main

import "fmt"

// subject is the peer that the others are compared with.
const subject = "playahead"

// playahead runs with its defaults: disk store, prefetch, sessions, session log and metrics.
func playahead(s site) ([]string, error) {
	args := []string{
		s.binary, "serve", "--origin", "http://" + s.origin, "--listen", s.listen, "--admin", s.admin,
		"--data-dir", s.dir, "--cache-size", fmt.Sprintf("%dKiB", s.cacheSize>>10),
	}
	if c := s.certificate; c != nil {
		args = append(args, "--tls-cert", c.chain, "--tls-key", c.key)
	}
	return args, nil
}

// withoutPrefetchToo puts Playahead with prefetching off after Playahead.
func withoutPrefetchToo(peers []peer) (all []peer) {
	for _, p := range peers {
		if all = append(all, p); p.name == subject {
			all = append(all, peer{subject + " --prefetch 0", func(s site) ([]string, error) {
				args, err := playahead(s)
				return append(args, "--prefetch", "0"), err
			}})
		}
	}
	return all
}
