package config

import (
	"fmt"
	"net/netip"
	"strings"
)

// Networks reads a flag's list of CIDRs and single addresses.
func (s *Settings) Networks(flag string, list []string) ([]netip.Prefix, error) {
	return parseNetworks(s.Source(flag), list)
}

func parseNetworks(source string, list []string) ([]netip.Prefix, error) {
	var networks []netip.Prefix
	for _, text := range list {
		text = strings.TrimSpace(text)
		network, err := netip.ParsePrefix(text)
		if address, notAddress := netip.ParseAddr(text); notAddress == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %q is not a network: write it like 10.0.0.0/8, fd00::/8 or 192.0.2.7", source, text)
		}
		// Clients' addresses are compared in their IPv4 form.
		if network.Addr().Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
		}
		networks = append(networks, network)
	}
	return networks, nil
}
