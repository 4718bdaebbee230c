package gossip

import (
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
)

// warnInterval is the least time between two warnings with the same text.
const warnInterval = time.Minute

// warner logs what an operator can act on, without repeating it every round.
type warner struct {
	log  *zap.Logger
	mu   sync.Mutex
	last map[string]time.Time // keyed by constant messages, so bounded
}

func newWarner(log *zap.Logger) *warner { return &warner{log: log, last: map[string]time.Time{}} }

func (w *warner) about(message string, fields ...zap.Field) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.last[message]) >= warnInterval {
		w.last[message] = time.Now()
		w.log.Warn(message, fields...)
	}
}

// Write takes memberlist's log, which is the only place where it reports a refused node.
func (w *warner) Write(line []byte) (int, error) {
	detail := strings.TrimSpace(string(line))
	if cause := likelyCause(detail); cause != "" {
		w.about(cause, zap.String("detail", detail))
	} else {
		w.log.Debug("memberlist", zap.String("detail", detail))
	}
	return len(line), nil
}

// likelyCause translates memberlist's errors. It returns "" for the routine ones.
func likelyCause(detail string) string {
	switch detail = strings.ToLower(detail); {
	case strings.Contains(detail, "unacceptable label"):
		return "refused gossip from a node of another domain: give both the same domain name, or take it out of the other's join list"
	case strings.Contains(detail, "decrypt"), strings.Contains(detail, "encrypt"):
		return "refused gossip from a node with another domain key, or none: set the same PLAYAHEAD_DOMAIN_KEY on every node"
	case strings.Contains(detail, "exceeds limit"), strings.Contains(detail, "larger than limit"):
		return "dropped a gossip message that is over the size limit: check what else sends to the gossip port"
	case strings.Contains(detail, "udp probes failed"):
		return "a member answers by TCP but not by UDP: unless it is only overloaded, open the gossip port for both"
	}
	return ""
}

// hungUp recognises how a node of another domain answers: it closes the connection.
func hungUp(detail string) bool {
	return strings.Contains(detail, "EOF") || strings.Contains(detail, "reset by peer") ||
		strings.Contains(detail, "broken pipe") || strings.Contains(detail, "forcibly closed")
}
