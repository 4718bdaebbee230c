package edge

import (
	"net/netip"
	"slices"
	"strings"
)

func (r *rules) trusts(address netip.Addr) bool {
	address = address.WithZone("")
	return slices.ContainsFunc(r.proxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

// identify finds the client behind any trusted proxies. Each appends the address that it
// saw to X-Forwarded-For, so all to the left of the first stranger is that stranger's word.
func (x *exchange) identify() {
	x.address, x.secure = x.request.Client.Unmap(), x.request.TLS
	if len(x.rules.proxies) == 0 || !x.rules.trusts(x.address) {
		return
	}
	if scheme, _, _ := strings.Cut(x.request.Get("X-Forwarded-Proto"), ","); scheme != "" {
		x.secure = strings.EqualFold(strings.TrimSpace(scheme), "https")
	}
	for list := x.request.Get("X-Forwarded-For"); list != "" && x.rules.trusts(x.address); {
		comma := strings.LastIndexByte(list, ',')
		address, ok := parseHop(strings.TrimSpace(list[comma+1:]))
		if !ok {
			return
		}
		x.address, list = address, list[:max(0, comma)]
	}
}

// parseHop reads an address, which some proxies write in brackets or with a port.
func parseHop(hop string) (netip.Addr, bool) {
	if inner, ok := strings.CutPrefix(hop, "["); ok {
		hop, _, _ = strings.Cut(inner, "]")
	} else if strings.Count(hop, ":") == 1 {
		hop, _, _ = strings.Cut(hop, ":")
	}
	hop, _, _ = strings.Cut(hop, "%")
	address, err := netip.ParseAddr(hop)
	return address.Unmap(), err == nil
}
