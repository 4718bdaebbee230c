package gossip

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"playahead/internal/testkit"
)

func TestANewPeerIsSavedWithoutARound(t *testing.T) {
	d := &Domain{cfg: Config{DataDir: t.TempDir(), Log: zap.NewNop()}}
	d.roster = newRoster(peer{card: card{id: formatID(1)}}, d.cfg.Log)
	d.contacts = newContacts(nil, 1, nil, time.Now())
	d.ctx, d.cancel = context.WithCancel(t.Context())
	d.spawn(d.saveChanges)
	defer d.tasks.Wait()
	defer d.cancel()
	address := netip.MustParseAddrPort("127.0.0.1:1")
	d.roster.change(func() { d.roster.runs[2] = peer{card: card{id: formatID(2)}, boot: 2, address: address} })
	testkit.Eventually(t, "the peer to be saved", func() bool {
		d.saving.Lock()
		defer d.saving.Unlock()
		f, _, err := loadNodeFile(d.cfg.DataDir, d.cfg.Log)
		return err == nil && slices.Contains(f.Peers, address)
	})
}
