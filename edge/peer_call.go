package edge

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/gossip"
)

// These are times on the network, and so not on the node's clock.
const (
	// peerTimeout is how long a peer may take to start an answer, or to go on with a stored body.
	peerTimeout = time.Second
	// minPeerRate is the bytes a second below which a peer is too slow with a stored body.
	minPeerRate = 1 << 20
	// probeEvery is how often a peer that waits for its origin is asked whether it is alive.
	probeEvery = 250 * time.Millisecond
	// maxPeerWait ends a wait that the peer's own timeouts should have ended.
	maxPeerWait = time.Minute
	// avoidFor is how long a peer that failed is left alone before it is probed.
	avoidFor = 3 * time.Second
)

var errSlowPeer = errors.New("the peer is dead or too slow")

// peer is another node, and what is known of its health.
type peer struct {
	gossip.Member
	avoided, gone atomic.Bool

	probing sync.Mutex
	probed  time.Time
	alive   bool
}

// call is a request to a peer. Reading it gives the body after the reply.
type call struct {
	peerReply
	domain *domain
	peer   *peer
	body   io.ReadCloser
	cancel context.CancelCauseFunc

	timer *time.Timer
	// patient is set if the peer waits for its origin or has other slow work. Only a probe can then tell that it is dead.
	patient atomic.Bool
	since   atomic.Pointer[time.Time] // of the wait in progress
	credit  time.Duration             // how long the next wait may take, unless patient
}

// call sends q and returns once the reply is in. A peer that fails is avoided from then on.
func (d *domain) call(p *peer, q peerRequest) (*call, error) {
	q.To = p.ID
	text, err := json.Marshal(q)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(d.node.ctx)
	c := &call{domain: d, peer: p, body: http.NoBody, cancel: cancel, credit: peerTimeout}
	c.timer = time.AfterFunc(peerTimeout, c.overdue)
	if err = c.send(ctx, text); err != nil {
		_ = c.Close()
		d.avoid(p, err)
		return nil, err
	}
	return c, nil
}

func (c *call) send(ctx context.Context, text []byte) error {
	d := c.domain
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.peer.PeerURL+peerPath, bytes.NewReader(text))
	if err != nil {
		return err
	}
	signature := d.gossip.Sign("request", peerPath, view(text))
	// The empty key is not sent. It lets net/http try again if an idle connection turns out to be closed.
	req.Header = http.Header{signatureField: {signature}, "Idempotency-Key": nil, "User-Agent": {"playahead"}}
	c.since.Store(new(time.Now()))
	resp, err := d.transport.RoundTrip(req) //nolint:bodyclose // Close does
	if err != nil {
		return err
	}
	if c.body = resp.Body; resp.StatusCode != http.StatusOK {
		return fmt.Errorf("it answered %d; check that it has the same key, and that the clocks agree", resp.StatusCode)
	}
	c.patient.Store(resp.ContentLength < 0)
	c.peerReply, err = d.readReply(c, signature)
	return err
}

// Read counts only the time that it waits: a slow viewer is not a slow peer.
func (c *call) Read(p []byte) (int, error) {
	began, limit := time.Now(), c.credit
	if c.patient.Load() {
		limit = probeEvery
	}
	c.since.Store(&began)
	c.timer.Reset(limit)
	n, err := c.body.Read(p)
	c.since.Store(nil)
	c.timer.Stop()
	c.credit = min(peerTimeout, c.credit-time.Since(began)+time.Duration(n)*time.Second/minPeerRate)
	return n, err
}

func (c *call) overdue() {
	switch since := c.since.Load(); {
	case since == nil:
	case c.patient.Load() && time.Since(*since) < maxPeerWait && c.domain.probe(c.peer):
		c.timer.Reset(probeEvery)
	default:
		c.cancel(errSlowPeer)
		c.domain.avoid(c.peer, errSlowPeer)
	}
}

// Close ends the call. Its connection is used again if the body has been read.
func (c *call) Close() error {
	c.since.Store(nil)
	c.timer.Stop()
	defer c.cancel(nil)
	return c.body.Close()
}

// tell is call for a request whose reply has no body.
func (d *domain) tell(p *peer, q peerRequest) (peerReply, error) {
	c, err := d.call(p, q)
	if err != nil {
		return peerReply{}, err
	}
	c.finish()
	return c.peerReply, nil
}

// finish closes a call that has no more to say, and keeps its connection.
func (c *call) finish() {
	_, _ = c.Read(make([]byte, 1))
	_ = c.Close()
}

// tellAll sends q to every peer at once, and returns the replies of those that answered.
func (d *domain) tellAll(q peerRequest) (replies []peerReply) {
	var mu sync.Mutex
	var all sync.WaitGroup
	for _, p := range d.roster().peers {
		if !p.avoided.Load() {
			all.Go(func() {
				if r, err := d.tell(p, q); err == nil {
					mu.Lock()
					defer mu.Unlock()
					replies = append(replies, r)
				}
			})
		}
	}
	all.Wait()
	return replies
}

// probe reports whether p answers. All who wait for p share one probe.
func (d *domain) probe(p *peer) bool {
	p.probing.Lock()
	defer p.probing.Unlock()
	if time.Since(p.probed) > probeEvery {
		_, err := d.tell(p, peerRequest{Ask: askPing})
		p.probed, p.alive = time.Now(), err == nil
	}
	return p.alive
}

// avoid keeps requests from p until it answers a probe, so that no viewer has to find that out.
func (d *domain) avoid(p *peer, cause error) {
	n := d.node
	if n.ctx.Err() != nil || p.avoided.Swap(true) {
		return
	}
	n.counters.peerFailures.Add(1)
	n.log.Warn("a peer failed and is avoided until it answers again", zap.String("peer", p.Name), zap.String("url", p.PeerURL), zap.Error(cause))
	n.spawn(func() {
		for n.sleep(avoidFor) && !p.gone.Load() {
			if d.probe(p) {
				p.avoided.Store(false)
				n.log.Info("a peer answers again", zap.String("peer", p.Name))
				return
			}
		}
	})
}
