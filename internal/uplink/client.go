// Package uplink is a node's link to the manager: the protocol between them, and
// the client that ships the session log and fetches plans. No request waits for it.
package uplink

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	requestTimeout = 30 * time.Second
	// Failed requests are repeated after pauses that double up to maxBackOff.
	maxBackOff = 10 * time.Second
	// The manager's choice of the time between check-ins is kept within these.
	minCheckIn, maxCheckIn = 50 * time.Millisecond, 5 * time.Minute
	// lastShipment is how long Close tries to ship what is left.
	lastShipment = 3 * time.Second
)

// Config describes a Client.
type Config struct {
	URL, Token string
	// Dir holds the session log. If it is empty, nothing is shipped.
	Dir string
	// Every is the time between looks at the session log.
	Every time.Duration
	// Report describes the node as it is now. OnReply takes each answer to that, one at a time.
	Report  func() CheckIn
	OnReply func(Reply)
	// Leaf, if set, is called once for each check-in.
	Leaf func() *Leaf
	Log  *zap.Logger
}

// Stats holds a Client's totals.
type Stats struct {
	// Connected is set once the manager has answered, and while no request is failing.
	Connected                              bool
	ShippedBytes, CheckIns, Failures, Gaps int64
}

// Client talks to one manager.
type Client struct {
	cfg     Config
	http    *http.Client
	shipper shipper
	// replying has OnReply take one answer at a time.
	replying sync.Mutex

	shipped, checkIns, failures, gaps atomic.Int64

	mu      sync.Mutex
	failing map[string]bool // by activity
}

// CheckURL says what is wrong with a manager's address. It does not repeat it, as it might hold a secret.
func CheckURL(address string) error {
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(address, "?#"):
		return errors.New("that is not the manager's URL; write it like http://127.0.0.1:8090")
	case u.User != nil:
		return errors.New("the URL takes no user or password; set PLAYAHEAD_MANAGER_TOKEN")
	}
	return nil
}

// New returns a Client that does nothing until Run.
func New(cfg Config) *Client {
	cfg.URL = strings.TrimRight(cfg.URL, "/")
	return &Client{cfg: cfg, failing: map[string]bool{}, http: &http.Client{
		Transport: &http.Transport{IdleConnTimeout: time.Minute}, Timeout: requestTimeout,
		// A redirect would turn a POST into a GET, and could take the token elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Run ships and checks in until ctx ends.
func (c *Client) Run(ctx context.Context) {
	var shipping sync.WaitGroup
	if c.cfg.Dir != "" {
		shipping.Go(func() {
			c.repeat(ctx, "shipping the session log", func(ctx context.Context) (time.Duration, error) { return c.cfg.Every, c.ship(ctx) })
		})
	}
	c.repeat(ctx, "checking in", c.checkIn)
	shipping.Wait()
}

// Close ships what is left. Call it once Run has returned and the session log is closed.
func (c *Client) Close() {
	defer c.http.CloseIdleConnections()
	if c.cfg.Dir == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), lastShipment)
	defer cancel()
	if err := c.ship(ctx); err != nil {
		c.cfg.Log.Info("the rest of the session log goes to the manager after the next start", zap.Error(err))
	}
}

// Stats returns the totals.
func (c *Client) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := Stats{ShippedBytes: c.shipped.Load(), CheckIns: c.checkIns.Load(), Failures: c.failures.Load(), Gaps: c.gaps.Load()}
	s.Connected = s.CheckIns > 0 && len(c.failing) == 0
	return s
}

// CheckIn reports at once, beside the regular check-ins.
func (c *Client) CheckIn(ctx context.Context) (reply Reply, err error) {
	report := c.cfg.Report()
	if c.cfg.Leaf != nil {
		report.Leaf = c.cfg.Leaf()
	}
	body, err := json.Marshal(report)
	if err != nil {
		return reply, err
	}
	if err := c.call(ctx, http.MethodPost, CheckInPath, "application/json", body, &reply); err != nil {
		return reply, err
	}
	c.replying.Lock()
	defer c.replying.Unlock()
	c.cfg.OnReply(reply)
	c.checkIns.Add(1)
	return reply, nil
}

func (c *Client) checkIn(ctx context.Context) (time.Duration, error) {
	reply, err := c.CheckIn(ctx)
	return min(max(reply.Next(), minCheckIn), maxCheckIn), err
}

// repeat calls step after the pause that it asks for, and backs off while it fails.
func (c *Client) repeat(ctx context.Context, activity string, step func(context.Context) (time.Duration, error)) {
	for backOff := c.cfg.Every; ; {
		pause, err := step(ctx)
		if ctx.Err() != nil {
			return
		}
		if c.note(activity, err); err == nil {
			backOff = c.cfg.Every
		} else {
			// Spread out, so that a fleet does not return to a restarted manager all at once.
			pause, backOff = backOff/2+rand.N(backOff/2+1), min(2*backOff, maxBackOff)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// note logs the start and the end of an outage.
func (c *Client) note(activity string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := len(c.failing)
	if delete(c.failing, activity); err != nil {
		c.failing[activity] = true
		c.failures.Add(1)
	}
	if before == 0 && err != nil {
		c.cfg.Log.Warn("the link to the manager is down; serving goes on, and the session log waits on disk",
			zap.String("while", activity), zap.Error(err))
	} else if before > 0 && len(c.failing) == 0 {
		c.cfg.Log.Info("the link to the manager is up again")
	}
}

func (c *Client) call(ctx context.Context, method, path, contentType string, body []byte, answer any) error {
	req, err := http.NewRequestWithContext(ctx, method, c.cfg.URL+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	if c.cfg.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.cfg.Token)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	text, err := io.ReadAll(io.LimitReader(resp.Body, maxReply+1))
	switch {
	case err != nil:
		return err
	case resp.StatusCode == http.StatusUnauthorized:
		return errors.New("the manager refuses this node's token; set PLAYAHEAD_MANAGER_TOKEN to the one that it expects")
	case resp.StatusCode != http.StatusOK:
		reason := bytes.TrimSpace(text)
		if resp.StatusCode == http.StatusNotFound || !strings.HasPrefix(resp.Header.Get("Content-Type"), "text/plain") {
			reason = []byte("check that --manager names its HTTP port") // the answer is another server's
		}
		return fmt.Errorf("the manager answered %d: %.512q", resp.StatusCode, reason)
	case len(text) > maxReply:
		return fmt.Errorf("the manager's answer is over %d MiB", maxReply>>20)
	}
	if err := json.Unmarshal(text, answer); err != nil {
		return fmt.Errorf("the answer is not a manager's; check --manager: %w", err)
	}
	return nil
}
