package forwarded

import (
	"net/netip"
	"testing"
)

func TestClientIsTheLastStranger(t *testing.T) {
	proxies := Proxies{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/10")}
	for _, c := range []struct{ sender, list, want string }{
		{"192.0.2.1:80", "192.0.2.2", "192.0.2.1"},
		{"10.0.0.1:80", "", "10.0.0.1"},
		{"10.0.0.1:80", "192.0.2.3, 192.0.2.2:443,10.0.0.2", "192.0.2.2"},
		{"10.0.0.1:80", "192.0.2.2, unknown, 10.0.0.2", "10.0.0.2"},
		{"[fe80::1%eth0]:80", "[2001:db8::1]:443", "2001:db8::1"},
		{"[::ffff:10.0.0.1]:80", "::ffff:192.0.2.2", "192.0.2.2"},
	} {
		if got := proxies.Client(Address(c.sender), c.list); got.String() != c.want {
			t.Errorf("from %s with %q: %s, want %s", c.sender, c.list, got, c.want)
		}
	}
}
