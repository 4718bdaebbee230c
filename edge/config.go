package edge

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"playahead/origin"
)

// Config describes a node. Apart from DataDir, the zero value of each field works.
type Config struct {
	// Name appears in Cache-Status, CMSD and the session log. Default: the host name.
	Name string
	// Routes say where requests go. With none, the node serves the built-in sample.
	Routes []Route

	// DataDir holds the disk store, the model and the session log. Only one node may use it.
	// It may be empty with the memory store: nothing is written then.
	DataDir string
	// Store is "disk" (the default) or "memory".
	Store string
	// CacheSize bounds the stored bytes. Default: 1 GiB.
	CacheSize int64
	// MemoryTier bounds the small objects that the disk store also holds in memory. Default: 64 MiB.
	MemoryTier int64
	// Policy is "predictive" (the default), "s3fifo" or "lru". The last two prefetch to a fixed depth.
	Policy string
	// Window is the period that demand is forecast and refitted over. Default: 10 minutes.
	Window time.Duration
	// Prefetch is the most segments to stay ahead of a viewer. Zero turns prefetching off.
	Prefetch int

	// Domain joins the node with others into one cache. Default: the node is alone.
	Domain Domain
	// Manager gets the session log and sends plans. Default: none.
	Manager Manager

	// CORSOrigins lists the sites whose pages may read media, such as
	// "https://tv.example.com". Default: every site.
	CORSOrigins []string

	// Links, if it has a key, makes every request need a signed link.
	Links Links
	// TrustedProxies are the networks whose X-Forwarded-For and X-Forwarded-Proto are believed. Default: none.
	TrustedProxies []netip.Prefix
	// MaxConnections bounds the connections of Serve and ServeTLS together. Default: no limit.
	MaxConnections int
	// RateLimit is how many requests a second one address, or one IPv6 /64, may send. Default: no limit.
	RateLimit int
	// RateBurst is how many it may send at once. Default: five times RateLimit.
	RateBurst int

	// SessionLogSize bounds the session log on disk. Default: 256 MiB. Negative turns the log off.
	SessionLogSize int64
	// AccessLog is a file that gets a JSON line per request; "-" is standard output.
	AccessLog string

	// Log takes the process log. Default: none.
	Log *zap.Logger
	// Now is the clock. Default: time.Now.
	Now func() time.Time
}

// Links says which signed links (RFC 9246) a node accepts.
type Links struct {
	// Secret is an HS256 key of 32 bytes or more.
	Secret string
	// Files each hold a further secret, a P-256 key in PEM for ES256, or a JWK or a set
	// of them. A key's id is its kid, or else the file's name without the extension.
	Files []string
	// A token with an iss or an aud claim is accepted only if these list it.
	Issuers, Audiences []string
}

// Domain describes a storage domain: nearby nodes with the same routes that act as one cache.
type Domain struct {
	// Gossip is the HOST:PORT to gossip on, by UDP and TCP. Empty leaves the node alone.
	Gossip string
	// Name keeps domains apart that share a key and a network.
	Name string
	// Advertise is where the others reach Gossip, if that differs.
	Advertise string
	// Join lists other nodes' gossip addresses, or DNS names for them. They need not be up.
	Join []string
	// Key encrypts gossip and signs requests between nodes. It may be empty only on loopback.
	Key string
	// PeerURL is where the others reach this node as players would. It is required.
	// Without a host, as in "http://:8080", it has that of the gossip address.
	PeerURL string
	// Replication is how the number of nodes that hold a title grows with its rank:
	// "uniform", "linear" (the default), "quadratic" or "exponential".
	Replication string
	// MinReplicas is how many nodes hold every object. Default: 1.
	MinReplicas int
}

// Route sends the requests for a host and a path prefix to an origin. A route
// that names the host beats one that does not; then the longest prefix wins.
type Route struct {
	// Host is a name such as "video.example.com" or "*.example.com". Empty matches every host.
	Host string `yaml:"host"`
	// Prefix is a path such as "/live/". It matches whole path elements. Default: "/".
	Prefix string `yaml:"prefix"`
	// StripPrefix removes Prefix from the path that the origin sees.
	StripPrefix bool `yaml:"strip-prefix"`

	// Origin is an http or https URL, or a folder. Empty means the built-in sample.
	Origin string `yaml:"origin"`
	// Live, in place of Origin, has the node package a channel, which it serves at Prefix + "/manifest.mpd".
	Live *origin.Live `yaml:"live"`
	// Backup is asked when Origin fails before the first byte.
	Backup string `yaml:"backup"`
	// Timeout bounds the wait for the origin's response header. Default: 10 s.
	Timeout time.Duration `yaml:"timeout"`
	// ForwardHost sends the player's Host to the origin and makes it part of the cache key.
	ForwardHost bool `yaml:"forward-host"`

	// KeyName stands for the origin in cache keys. Default: Origin, so that a new
	// origin starts cold. Set it to keep the cache when an origin moves.
	KeyName string `yaml:"key-name"`
	// KeyIgnore lists query parameters that go to the origin but are no part of the key; "*" is all.
	KeyIgnore []string `yaml:"key-ignore"`
	// DropQuery lists query parameters that are neither sent nor part of the key; "*" is all.
	DropQuery []string `yaml:"drop-query"`

	// DefaultLifetime is how long media stays fresh when the origin does not say.
	// Default: 24 h for segments, 1 min for on-demand manifests.
	DefaultLifetime time.Duration `yaml:"default-lifetime"`
	// Lifetime, if set, replaces the origin's lifetime for every successful response that may be stored.
	Lifetime time.Duration `yaml:"lifetime"`
	// NoStore passes every request through.
	NoStore bool `yaml:"no-store"`
	// Steering adds DASH Content Steering to the route's MPDs, while a manager supplies the pathways.
	Steering bool `yaml:"steering"`

	// RequestHeaders are set on requests to the origin. An empty value removes the header.
	RequestHeaders map[string]string `yaml:"request-headers"`
	// ResponseHeaders are set on the origin's responses before the caching rules
	// read them. An empty value removes the header.
	ResponseHeaders map[string]string `yaml:"response-headers"`
}
