package gossip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
)

const (
	minKeyLength = 32
	// A name and a URL of these lengths keep a card within memberlist's 512 bytes.
	maxNameBytes    = 128
	maxPeerURLBytes = 300
	lookupTimeout   = 5 * time.Second
)

// Config describes a node to its domain. Only Listen is required.
type Config struct {
	// Name is shown to operators. It need not be unique, and is cut at 128 bytes.
	Name string
	// Domain names the domain, in at most 255 bytes. Nodes of other domains are refused.
	Domain string
	// Listen is the HOST:PORT to gossip on, by UDP and TCP. Port 0 picks a free one.
	Listen string
	// Advertise is the HOST or HOST:PORT at which peers reach Listen, if it differs.
	Advertise string
	// Join lists addresses or DNS names of members; the port defaults to Listen's.
	// It may name this node, and nodes that are not up yet.
	Join []string
	// Key is the domain's secret, of 32 characters or more. Without one, Listen must be on loopback.
	Key string
	// Capacity is the size of the node's cache in bytes, and its weight in [Owners].
	Capacity int64
	// PeerURL is where peers fetch from this node. An empty or unspecified host,
	// as in "http://:8080", is replaced by the advertised address.
	PeerURL string
	// DataDir keeps the node's ID, its last peers and the purge log. It should
	// live as long as the cache does. If it is empty, nothing is kept.
	DataDir string
	// Log defaults to no logging.
	Log *zap.Logger
	// Now dates signatures, summaries and purges. It defaults to [time.Now].
	Now func() time.Time
	// OnSummary receives what the member with the ID from passed to [Domain.Share].
	// Calls come one at a time and should be quick. It may keep summary.
	OnSummary func(from string, summary []byte)
	// OnPurge removes what a purge names from this node's cache before it returns.
	// Calls come one at a time. It must not call [Domain.Purge] or [Domain.Close].
	OnPurge func(Purge)
}

// checked returns c with its defaults filled in.
func (c Config) checked() (Config, error) {
	if n := utf8.RuneCountInString(c.Key); n > 0 && n < minKeyLength {
		return c, fmt.Errorf("the domain key has %d characters and needs %d or more: make one with `openssl rand -hex 32`", n, minKeyLength)
	}
	if len(c.Domain) > memberlist.LabelMaxSize {
		return c, fmt.Errorf("the domain name has %d bytes: shorten it to %d or fewer", len(c.Domain), memberlist.LabelMaxSize)
	}
	c.Join = slices.DeleteFunc(slices.Clone(c.Join), func(s string) bool { return strings.TrimSpace(s) == "" })
	for _, seed := range c.Join {
		if host, _, err := splitAddress(seed, 0); err != nil || host == "" {
			return c, fmt.Errorf("cannot join %q: write a gossip address as HOST or HOST:PORT, such as 10.0.0.2:7946", seed)
		}
	}
	if len(c.Name) > maxNameBytes {
		c.Name = strings.ToValidUTF8(c.Name[:maxNameBytes], "")
	}
	c.Capacity = max(c.Capacity, 0)
	c.Log = cmp.Or(c.Log, zap.NewNop())
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.OnSummary == nil {
		c.OnSummary = func(string, []byte) {}
	}
	if c.OnPurge == nil {
		c.OnPurge = func(Purge) {}
	}
	return c, nil
}

func (c Config) bindAddress() (netip.AddrPort, error) {
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return netip.AddrPort{}, fmt.Errorf("gossip address %q: write it as HOST:PORT, such as 127.0.0.1:7946", c.Listen)
	}
	bind, err := resolveOne(c.Listen, 0)
	if err != nil {
		return bind, fmt.Errorf("gossip address %q: %w", c.Listen, err)
	}
	return bind, c.requireKey(c.Listen, bind)
}

func (c Config) advertiseAddress(bind netip.AddrPort) (netip.AddrPort, error) {
	address := bind
	if c.Advertise != "" {
		given, err := resolveOne(c.Advertise, bind.Port())
		if err != nil {
			return address, fmt.Errorf("advertise address %q: %w", c.Advertise, err)
		}
		host := given.Addr()
		if host.IsUnspecified() {
			host = bind.Addr()
		}
		address = netip.AddrPortFrom(host, cmp.Or(given.Port(), bind.Port()))
	}
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(ownAddress(c.Join), address.Port())
	}
	return address, c.requireKey(c.Advertise, address)
}

func (c Config) requireKey(written string, address netip.AddrPort) error {
	if c.Key != "" || address.Addr().IsLoopback() {
		return nil
	}
	return fmt.Errorf("gossip address %q can be reached from other machines, and there is no domain key: "+
		"set PLAYAHEAD_DOMAIN_KEY to the same %d or more characters on every node, or gossip on 127.0.0.1", written, minKeyLength)
}

func (c Config) peerURL(advertised netip.Addr) (string, error) {
	if c.PeerURL == "" {
		return "", nil
	}
	u, err := url.Parse(c.PeerURL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" {
		return "", fmt.Errorf("peer URL %q: write it as http://HOST:PORT or https://HOST:PORT", c.PeerURL)
	}
	ip, _ := netip.ParseAddr(u.Hostname()) // a name gives the zero Addr
	if u.Hostname() == "" || ip.IsUnspecified() {
		u.Host = strings.TrimSuffix(net.JoinHostPort(advertised.String(), u.Port()), ":")
	}
	if ip.IsLoopback() && !advertised.IsLoopback() {
		c.Log.Warn("peers on other machines cannot fetch from a loopback address: listen on an address that they can reach",
			zap.String("url", c.PeerURL))
	}
	if len(u.String()) > maxPeerURLBytes {
		return "", fmt.Errorf("peer URL %q: shorten it to %d bytes or fewer", c.PeerURL, maxPeerURLBytes)
	}
	return u.String(), nil
}

// splitAddress reads HOST, HOST:PORT, :PORT or an IPv6 address with or without brackets.
func splitAddress(address string, defaultPort uint16) (string, uint16, error) {
	address = strings.TrimSpace(address)
	if ip, err := netip.ParseAddr(strings.Trim(address, "[]")); err == nil {
		return ip.String(), defaultPort, nil
	}
	if strings.ContainsAny(address, "/ ,;") {
		return "", 0, errors.New("write it as HOST or HOST:PORT")
	}
	if !strings.Contains(address, ":") {
		return address, defaultPort, nil
	}
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, errors.New("write it as HOST or HOST:PORT")
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", 0, errors.New("the port must be a number up to 65535")
	}
	return host, uint16(port), nil
}

// resolve returns every address of a name, IPv4 first.
func resolve(ctx context.Context, address string, defaultPort uint16) ([]netip.AddrPort, error) {
	host, port, err := splitAddress(address, defaultPort)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", cmp.Or(host, "0.0.0.0"))
	if err != nil {
		return nil, err
	}
	found := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		found[i] = netip.AddrPortFrom(ip.Unmap(), port)
	}
	slices.SortFunc(found, netip.AddrPort.Compare)
	return found, nil
}

func resolveOne(address string, defaultPort uint16) (netip.AddrPort, error) {
	found, err := resolve(context.Background(), address, defaultPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return found[0], nil
}

// ownAddress picks the address to advertise for a node that listens on every
// interface: one on a seed's network, else a private one, else any.
func ownAddress(seeds []string) netip.Addr {
	best, bestScore := netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0
	addresses, _ := net.InterfaceAddrs() // with none, loopback is all there is
	for _, address := range addresses {
		if network, err := netip.ParsePrefix(address.String()); err == nil {
			if score := preference(network, seeds); score > bestScore {
				best, bestScore = network.Addr(), score
			}
		}
	}
	return best
}

func preference(network netip.Prefix, seeds []string) int {
	holds := func(seed string) bool {
		host, _, _ := splitAddress(seed, 0) // checked with the Config
		ip, err := netip.ParseAddr(host)
		return err == nil && network.Contains(ip)
	}
	switch ip := network.Addr(); {
	case !ip.IsGlobalUnicast():
		return 0
	case slices.ContainsFunc(seeds, holds):
		return 4
	case ip.Is4() && ip.IsPrivate():
		return 3
	case ip.Is4():
		return 2
	default:
		return 1
	}
}
