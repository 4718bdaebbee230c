package uplink

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"

	"go.uber.org/zap"

	"playahead/internal/viewlog"
)

// batchBytes is the most in one shipment. It is under the body limit of common proxies.
const batchBytes = 512 << 10

// shipper is how far the session log has been shipped. None of it is saved: the manager knows.
type shipper struct {
	at  viewlog.Cursor
	buf []byte
	// The manager has confirmed log up to stored.
	log    string
	stored uint64
}

// ship sends what the manager lacks, up to the end of the log.
func (c *Client) ship(ctx context.Context) error {
	s := &c.shipper
	if s.buf == nil {
		s.buf = make([]byte, batchBytes)
	}
	for ctx.Err() == nil {
		stretch, err := viewlog.Tail(c.cfg.Dir, s.at, s.buf)
		switch {
		case err != nil || len(stretch.Lines) == 0:
			return err
		case stretch.Log == "":
			s.at = stretch.Next
			continue
		}
		before := s.at.File
		if err := c.shipStretch(ctx, stretch); err != nil {
			return err
		}
		// A short stretch from the file at hand ends the round, or a busy node would never pause.
		if s.at == stretch.Next && s.at.File == before && len(stretch.Lines) < batchBytes/2 && !s.closedFile(c.cfg.Dir) {
			return nil
		}
	}
	return ctx.Err()
}

// closedFile reports whether the log goes on in a later file.
func (s *shipper) closedFile(dir string) bool {
	later, err := viewlog.Tail(dir, viewlog.Cursor{File: s.at.File + 1}, s.buf)
	return err != nil || len(later.Lines) > 0
}

// shipStretch asks before it sends, each time: a manager may come back with less than it had.
func (c *Client) shipStretch(ctx context.Context, stretch viewlog.Stretch) error {
	s, path := &c.shipper, LogPath+url.PathEscape(stretch.Log)
	var had, has Receipt
	if err := c.call(ctx, http.MethodGet, path, "", nil, &had); err != nil {
		return err
	}
	switch {
	case stretch.Log == s.log && had.Last < s.stored:
		s.at, s.stored = viewlog.Cursor{}, had.Last
		return nil
	case had.Last >= stretch.Last:
		s.at, s.log, s.stored = stretch.Next, stretch.Log, had.Last
		if found := viewlog.Find(c.cfg.Dir, stretch.Log, had.Last); found.File > s.at.File {
			s.at = found
		}
		return nil
	}
	self := c.cfg.Report()
	query := url.Values{"node": {self.ID}, "domain": {self.Domain}}
	// The transport may read a body after the answer has come, so it gets its own.
	if err := c.call(ctx, http.MethodPost, path+"?"+query.Encode(), "application/x-ndjson", bytes.Clone(stretch.Lines), &has); err != nil {
		return err
	}
	if has.Last < stretch.Last {
		return fmt.Errorf("the manager confirmed event %d, not %d; check --manager", has.Last, stretch.Last)
	}
	if stretch.Detached && stretch.First > had.Last+1 {
		c.gaps.Add(1)
		c.cfg.Log.Warn("part of the session log was deleted before the manager had it; raise --session-log-size to outlast longer outages",
			zap.Uint64("after_seq", had.Last), zap.Uint64("before_seq", stretch.First))
	}
	c.shipped.Add(int64(len(stretch.Lines)))
	s.at, s.log, s.stored = stretch.Next, stretch.Log, has.Last
	return nil
}
