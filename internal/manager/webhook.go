package manager

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"go.uber.org/zap"

	"playahead/internal/fleet"
	"playahead/internal/wait"
)

const (
	webhookTimeout, maxWebhookPause = 10 * time.Second, 30 * time.Second
	// stopTime is how long a node that the webhook may stop is not called back into service.
	stopTime = 5 * time.Minute
)

// orderVersion is the webhook's own: its receivers must not notice a change of stored formats.
const orderVersion = 1

// order is the webhook's body. It states what should be, so a lost or repeated one does no harm.
type order struct {
	Version int              `json:"version"`
	Sites   []siteOrder      `json:"sites"`
	Links   []fleet.LinkPlan `json:"links"`
}

type siteOrder struct {
	Site    string `json:"site"`
	Desired int    `json:"desired_servers"`
	Serving int    `json:"serving_servers"`
	// Stop lists the nodes that the plan has drained and that are empty.
	Stop []spareNode `json:"safe_to_stop"`
}

type spareNode struct {
	ID        string `json:"id"`
	Name      string `json:"name"`
	PublicURL string `json:"public_url"`
}

func (r fleetReport) order() order {
	o, spare := order{Version: orderVersion, Links: r.Links}, map[string][]spareNode{}
	for _, n := range r.Nodes {
		if n.State == leafDrained && n.DrainedBy == byPlan {
			spare[n.Site] = append(spare[n.Site], spareNode{n.ID, n.Name, n.PublicURL})
		}
	}
	for _, s := range r.Sites {
		o.Sites = append(o.Sites, siteOrder{s.Site, s.Desired, s.Serving, orEmpty(spare[s.Site])})
	}
	return o
}

// notify sends the order after each plan and whenever it changes. There is
// no queue: a call that fails is followed, ever later, by the order of that time.
func (s *sizer) notify(ctx context.Context) {
	client := &http.Client{
		Transport: &http.Transport{IdleConnTimeout: time.Minute}, Timeout: webhookTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	defer client.CloseIdleConnections()
	var sent []byte
	var planned time.Time
	for pause := s.leaves.every; wait.For(ctx, pause); {
		r := s.report()
		body, err := json.Marshal(r.order())
		// A plan from before a restart is not sent: it would count every node as missing.
		if !r.Time.After(s.leaves.opened) || r.Time.Equal(planned) && bytes.Equal(body, sent) {
			continue
		}
		if err == nil {
			err = s.post(ctx, client, body)
		}
		if err == nil {
			s.deliveries.WithLabelValues("delivered").Inc()
			sent, planned, pause = body, r.Time, s.leaves.every
		} else if ctx.Err() == nil {
			s.deliveries.WithLabelValues("failed").Inc()
			sent, pause = nil, min(2*pause, maxWebhookPause)
			s.log.Warn("the webhook failed", zap.Error(err), zap.Duration("retry_in", pause))
		}
	}
}

func (s *sizer) post(ctx context.Context, client *http.Client, body []byte) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.cfg.Webhook, bytes.NewReader(body))
	if err != nil {
		return errors.New("its URL is malformed")
	}
	req.Header.Set("Content-Type", "application/json")
	if s.cfg.WebhookToken != "" {
		req.Header.Set("Authorization", "Bearer "+s.cfg.WebhookToken)
	}
	resp, err := client.Do(req)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err // the URL may hold a secret
	} else if err != nil {
		return err
	}
	_ = resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d", resp.StatusCode)
	}
	return nil
}
