package predictor

import (
	"fmt"
	"testing"
	"time"
)

func TestOneClientOnAQuietNodeCannotOutshoutTheDomain(t *testing.T) {
	d := newDomain(2)
	d[0].views("people", 50)
	d.gossip(t, 1<<16)
	for i := range uint64(500) {
		d[1].ask(Client{Address: 7, Agent: 7, Viewer: i}, segment("mine", 0))
	}
	if got := d[1].audience("mine"); got > 5 {
		t.Errorf("one client counts as %.1f", got)
	}
}

func TestDomainBehindAProxyCountsItsViewers(t *testing.T) {
	d := newDomain(3)
	for i := range 900 {
		title := "hot"
		if i%10 > 6 {
			title = fmt.Sprint("t", i%17)
		}
		d[i%3].ask(Client{Address: 1, Agent: 1, Viewer: uint64(i)}, segment(title, 0))
		if i%9 == 8 {
			d.gossip(t, 1<<16)
		}
	}
	if got := d[0].audience("hot"); got < 0.9*630 {
		t.Errorf("630 viewers count as %.1f", got)
	}
}

func TestALoneViewersRepeatsAreDamped(t *testing.T) {
	w := newWorld(0)
	var total float64
	for range 100 {
		total += w.clients.weighView(Client{1, 1, 1, false}, 1, seconds(w.now), 60, 4)
		w.pass(time.Second)
	}
	if total < 2 || total > 5 {
		t.Errorf("one viewer counts as %.1f", total)
	}
}
