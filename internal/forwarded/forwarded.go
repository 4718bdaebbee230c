// Package forwarded finds the client behind trusted proxies.
package forwarded

import (
	"net/netip"
	"slices"
	"strings"
)

// Proxies are the networks whose X-Forwarded-For and X-Forwarded-Proto are believed.
type Proxies []netip.Prefix

// Trust reports whether address is a proxy's.
func (p Proxies) Trust(address netip.Addr) bool {
	address = address.WithZone("")
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(address) })
}

// Client returns the client of a request from sender, with list as its X-Forwarded-For. Each proxy
// appends the address that it saw, so all to the left of the first stranger is that stranger's word.
func (p Proxies) Client(sender netip.Addr, list string) netip.Addr {
	for list != "" && p.Trust(sender) {
		comma := strings.LastIndexByte(list, ',')
		address := Address(list[comma+1:])
		if !address.IsValid() {
			break
		}
		sender, list = address, list[:max(0, comma)]
	}
	return sender
}

// Secure reports whether the client used TLS, by a proxy's X-Forwarded-Proto. Without one, it returns direct.
func Secure(list string, direct bool) bool {
	if scheme, _, _ := strings.Cut(list, ","); scheme != "" {
		return strings.EqualFold(strings.TrimSpace(scheme), "https")
	}
	return direct
}

// Address reads an address, which some proxies write in brackets or with a port. It is invalid if hop is none.
func Address(hop string) netip.Addr {
	hop = strings.TrimSpace(hop)
	if inner, ok := strings.CutPrefix(hop, "["); ok {
		hop, _, _ = strings.Cut(inner, "]")
	} else if strings.Count(hop, ":") == 1 {
		hop, _, _ = strings.Cut(hop, ":")
	}
	hop, _, _ = strings.Cut(hop, "%")
	address, _ := netip.ParseAddr(hop)
	return address.Unmap()
}
