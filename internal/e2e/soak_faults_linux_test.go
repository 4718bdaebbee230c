package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// purgeSpreadsWithin allows for a busy machine: it usually takes milliseconds.
const purgeSpreadsWithin = 5 * time.Second

// A fault returns once a counter has shown that it bit, and it has been undone.
type fault struct {
	name string
	run  func()
}

func (s *soak) faults(ofManager bool) []fault {
	faults := []fault{
		{"origin slow", func() { s.upsetOrigin(originSlow) }},
		{"origin 5xx", func() { s.upsetOrigin(originErrors) }},
		{"origin cuts bodies", func() { s.upsetOrigin(originCuts) }},
		{"origin resets", func() { s.upsetOrigin(originResets) }},
		{"origin absent", s.removeOrigin},
		{"cache files damaged", s.damageCaches},
		{"purge", func() { s.purge(s.rng.IntN(3)) }},
	}
	if s.cycle == 0 || s.long { // these take seconds each
		faults = append(faults, fault{"node killed", s.killNode}, fault{"node's disk full", s.fillNodeDisk},
			fault{"all files damaged across a restart", s.damageAcrossRestart})
	}
	if ofManager {
		faults = append(faults, fault{"manager killed", s.killManager}, fault{"manager's disk full", s.fillManagerDisk})
	}
	return faults
}

// mortal picks a node other than the first, whose use of memory is watched.
func (s *soak) mortal() int { return 1 + s.rng.IntN(2) }

func (s *soak) upsetOrigin(mode originMode) {
	before := s.origin.mistakes.Load()
	s.origin.mode.Store(int32(mode))
	s.until("the origin to misbehave", func() bool { return s.origin.mistakes.Load() > before+10 })
	s.linger()
	s.origin.mode.Store(int32(originWell))
}

func (s *soak) removeOrigin() {
	failures := s.rise("playahead_origin_errors_total", s.admins(0, 1, 2)...)
	comeBack := s.origin.leave()
	failures()
	s.rise(`playahead_requests_total{outcome="hit"}`, s.admins(0, 1, 2)...)()
	s.linger()
	comeBack()
}

// killNode slows the origin first, so that the node dies with bodies half sent to viewers and peers.
func (s *soak) killNode() {
	i, before := s.mortal(), s.origin.mistakes.Load()
	s.origin.mode.Store(int32(originSlow))
	s.until("fetches to be under way", func() bool { return s.origin.mistakes.Load() > before+10 })
	const failures = "playahead_peer_failures_total"
	others := s.admins(0, 3-i)
	failed := s.metric(failures, others...)
	s.kill(i)
	s.origin.mode.Store(int32(originWell))
	// A peer that was being avoided as slow is not asked again, and its death shows only in gossip.
	s.until("the others to miss the node", func() bool {
		return s.metric(failures, others...) > failed || s.metric("playahead_domain_members", others[0]) < 3
	})
	s.linger()
	s.purge(3 - i)
	s.revive(i)
}

func (s *soak) kill(i int) {
	s.backends[i].Load().out.Store(true)
	s.front.lastKill.Store(new(time.Now()))
	s.nodes[i].Kill()
}

func (s *soak) revive(i int) {
	s.start(i, domainKey)
	s.awaitMembers(3, 0, 1, 2)
	s.awaitPeerTraffic(i)
}

// fillNodeDisk has the node purge and, if it is mortal, die and start again while its disk is full.
func (s *soak) fillNodeDisk() {
	i := (s.cycle + 1) % 3
	fill := func() {
		const errors = "playahead_cache_disk_errors_total"
		before := s.metric(errors, s.nodes[i].Admin)
		s.until("a write to fail", func() bool {
			s.disks[i].fill(s.nodes[i].Pid())
			return s.metric(errors, s.nodes[i].Admin) > before
		})
	}
	fill()
	s.disks[i].fill(s.nodes[i].Pid())
	s.purge(i)
	s.linger()
	if i != 0 {
		s.kill(i)
		if s.disks[i].ballast != "" {
			s.disks[i].fill(0)
		}
		s.revive(i)
	}
	s.disks[i].free(s.nodes[i].Pid())
}

func (s *soak) fillManagerDisk() {
	s.until("the manager's bus to fail", func() bool {
		s.managerDisk.fill(s.manager.Pid())
		return s.metric("playahead_manager_bus_connected", s.managerURL) == 0
	})
	s.linger()
	s.managerDisk.free(s.manager.Pid())
	s.rise("playahead_manager_log_position", s.managerURL)()
}

func (s *soak) killManager() {
	missed := s.rise("playahead_uplink_failures_total", s.admins(0, 1, 2)...)
	s.manager.Kill()
	missed()
	s.linger()
	s.startManager()
}

// damageCaches harms half of each node's objects, each node's in another way. It waits for responses
// under way to end: their bytes are the file's own pages, so no server could keep the damage from them.
func (s *soak) damageCaches() {
	var found []func()
	s.atRest(func() {
		for i, disk := range s.disks {
			found = append(found, s.rise("playahead_cache_damaged_total", s.nodes[i].Admin))
			objects, _ := disk.files()
			for j := 0; j < len(objects); j += 2 {
				disk.damage(objects[j], damage((i+s.cycle)%3), s.rng)
			}
		}
	})
	for _, wait := range found {
		wait()
	}
}

// damageAcrossRestart stops the node cleanly, which makes it write its model.
func (s *soak) damageAcrossRestart() {
	i := s.mortal()
	s.atRest(func() { s.backends[i].Load().out.Store(true) })
	s.nodes[i].Stop()
	s.purge(0)
	disk := s.disks[i]
	objects, others := disk.files()
	for j := 0; j < len(objects); j += 2 {
		disk.damage(objects[j], damage(s.rng.IntN(4)), s.rng)
	}
	for _, name := range others {
		how := damage(s.rng.IntN(3))
		// A flipped digit would name a stranger as a peer, or a newer format, which is rightly refused.
		if base := filepath.Base(name); how == flipped && (base == "member.json" || base == "format") {
			how = truncated
		}
		disk.damage(name, how, s.rng)
	}
	if s.cycle%4 == 3 { // it makes the node empty its cache
		must(s.t, os.WriteFile(filepath.Join(disk.dir, "unfinished-purges"), []byte(`{"version":1,"pur`), 0o600))
		objects = nil
	}
	s.revive(i)
	s.until("damage to be found", func() bool {
		return len(objects) == 0 || s.metric("playahead_cache_damaged_total", s.nodes[i].Admin) > 0
	})
}

// purge changes a popular title at the origin. The node that is asked owes the new version
// when it has answered, and a node that is down owes it with its first response.
func (s *soak) purge(asked int) {
	mpd := s.origin.titles.URLs("")[s.rng.IntN(4)]
	folder := titleFolder(mpd)
	request := fmt.Sprintf(`{"prefix": %q}`, folder)
	if s.rng.IntN(2) == 0 {
		request = fmt.Sprintf(`{"title": %q}`, mpd)
	}
	p := purged{version: s.origin.change(folder)}
	resp, err := s.client.Post(s.nodes[asked].Admin+"/api/v1/purge", "application/json", strings.NewReader(request))
	must(s.t, err)
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	var answer struct{ Purged int64 }
	// A node with a full disk carries the purge out, and says that it could not write it down.
	if json.Unmarshal(text, &answer) != nil && (!s.disks[asked].full || !strings.Contains(string(text), "applied and sent")) {
		s.t.Fatalf("purge %s: %s: %s", request, resp.Status, text)
	}
	s.purgedObjects += answer.Purged
	for i := range p.due {
		if p.due[i] = time.Now(); i != asked && !s.nodes[i].Exited() {
			p.due[i] = p.due[i].Add(purgeSpreadsWithin)
		}
	}
	s.front.notePurge(folder, p)
	s.note("node %d purges %s", asked, strings.Trim(request, "{}"))
}
