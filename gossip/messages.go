package gossip

import (
	"net/netip"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
)

// delegate connects memberlist to a Domain without exporting its methods.
type delegate struct{ d *Domain }

func (g delegate) NodeMeta(int) []byte { return g.d.roster.view().self.encode() }

func (g delegate) NotifyMsg(message []byte) { g.d.receive(message) }

// GetBroadcasts has nothing: memberlist's broadcasts are small, are not relayed
// and miss members, so every message here is sent to its receiver directly.
func (delegate) GetBroadcasts(int, int) [][]byte { return nil }

func (g delegate) LocalState(bool) []byte { return g.d.digestMessage() }

func (g delegate) MergeRemoteState(state []byte, _ bool) { g.d.receive(state) }

// receive handles one message, and ignores those of unknown kind or version.
// Datagrams share one goroutine, so the kinds that wait for the purge log come by stream.
func (d *Domain) receive(message []byte) {
	kind, boot, body := unseal(message)
	if boot == d.boot {
		return
	}
	switch kind {
	case kindSummary:
		d.receiveSummary(boot, body)
	case kindDigest:
		d.receiveDigest(body)
	case kindAsk:
		d.receiveAsk(body)
	case kindAnswer, kindPush:
		d.receivePurges(kind, body)
	case kindGoodbye:
		d.roster.goodbye(boot)
	}
}

func nodeAt(address netip.AddrPort) *memberlist.Node {
	return &memberlist.Node{Addr: address.Addr().AsSlice(), Port: address.Port()}
}

func (d *Domain) sendPacket(to netip.AddrPort, message []byte) {
	d.sent(to, d.list.SendBestEffort(nodeAt(to), message))
}

func (d *Domain) sendStream(to netip.AddrPort, message []byte) bool {
	return d.sent(to, d.list.SendReliable(nodeAt(to), message))
}

// sent only logs a failure: summaries may be lost, and purges are repaired.
func (d *Domain) sent(to netip.AddrPort, err error) bool {
	if err != nil {
		d.cfg.Log.Debug("a gossip message was not sent", zap.Stringer("to", to), zap.Error(err))
	}
	return err == nil
}
