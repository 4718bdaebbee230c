package gossip

import (
	"net"
	"testing"

	"playahead/internal/testkit"
)

func TestOversizedMessageIsNamedInAWarning(t *testing.T) {
	n := start(t, Config{Domain: "test", Key: testKey})
	conn, err := net.Dial("tcp", n.Self().Address)
	testkit.Check(t, err)
	defer conn.Close()
	// The domain's name, then the head of an encrypted message of 4 GiB.
	_, err = conn.Write([]byte("\xf4\x04test\x0a\xff\xff\xff\xff"))
	testkit.Check(t, err)
	testkit.Eventually(t, "the warning", func() bool { return n.warnings("over the size limit") == 1 })
}
