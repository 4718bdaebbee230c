package edge

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/internal/evict"
)

const (
	maxPrefetch = 32
	maxName     = 128
	minWindow   = 10 * time.Millisecond
)

// complete fills in the defaults and checks the rest.
func (c *Config) complete() error {
	if c.Name == "" {
		host, _ := os.Hostname()
		c.Name = cmp.Or(host, "playahead")
	}
	c.Store, c.Policy = cmp.Or(c.Store, "disk"), cmp.Or(c.Policy, "predictive")
	c.Window = cmp.Or(c.Window, 10*time.Minute)
	c.CacheSize, c.MemoryTier = cmp.Or(c.CacheSize, 1<<30), cmp.Or(c.MemoryTier, 64<<20)
	c.SessionLogSize = cmp.Or(c.SessionLogSize, 256<<20)
	if c.Log == nil {
		c.Log = zap.NewNop()
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	switch {
	case len(c.Name) > maxName || strings.ContainsFunc(c.Name, func(r rune) bool { return r < ' ' || r > '~' }):
		return fmt.Errorf("node: %q cannot go in a header; use up to %d printable ASCII characters", c.Name, maxName)
	case c.Store != "disk" && c.Store != "memory":
		return fmt.Errorf("store: %q is unknown; use disk or memory", c.Store)
	case c.Store == "disk" && c.DataDir == "":
		return errors.New("data-dir: the disk store needs a folder; name one, or use the memory store")
	case !slices.Contains([]string{"predictive", "s3fifo", "lru"}, c.Policy):
		return fmt.Errorf("policy: %q is unknown; use predictive, s3fifo or lru", c.Policy)
	case c.Window < minWindow:
		return fmt.Errorf("window: %s is under %s; give a duration such as 10m", c.Window, minWindow)
	case c.CacheSize < 0 || c.MemoryTier < 0:
		return errors.New("cache-size and memory-tier cannot be negative")
	case c.Prefetch < 0 || c.Prefetch > maxPrefetch:
		return fmt.Errorf("prefetch: %d is out of range; use 0 to %d", c.Prefetch, maxPrefetch)
	case c.MaxConnections < 0:
		return fmt.Errorf("max-connections: %d is negative; 0 means no limit", c.MaxConnections)
	case min(c.RateLimit, c.RateBurst) < 0 || max(c.RateLimit, c.RateBurst) > maxRate:
		return fmt.Errorf("rate-limit and rate-burst take 0 to %d; a limit of 0 means none", maxRate)
	case c.RateLimit == 0 && c.RateBurst > 0:
		return errors.New("rate-burst: it does nothing without a rate-limit; set that too")
	}
	return cmp.Or(c.completeCORS(), c.Domain.complete(), c.Manager.check())
}

func (c *Config) completeCORS() error {
	if slices.Contains(c.CORSOrigins, "*") {
		c.CORSOrigins = nil
	}
	c.CORSOrigins = slices.Clone(c.CORSOrigins)
	for i, site := range c.CORSOrigins {
		u, err := url.Parse(strings.ToLower(strings.TrimSuffix(site, "/")))
		if err != nil || u.Scheme == "" || u.Host == "" || u.Path != "" || strings.Contains(site, "*") {
			return fmt.Errorf("cors-origins: %q is not a site; write it like https://tv.example.com", site)
		}
		c.CORSOrigins[i] = u.Scheme + "://" + u.Host
	}
	return nil
}

func (c *Config) policy(predictive evict.Policy) evict.Policy {
	switch c.Policy {
	case "s3fifo":
		return evict.NewS3FIFO(c.CacheSize)
	case "lru":
		return evict.NewLRU()
	}
	return predictive
}

// listMember writes a name as a structured-field token if it is one, else as a string.
func listMember(name string) string {
	letter := func(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' }
	other := func(r rune) bool { return !letter(r) && !strings.ContainsRune("0123456789-_.:/", r) }
	if letter(rune(name[0])) && !strings.ContainsFunc(name, other) {
		return name
	}
	return strconv.Quote(name)
}
