// Package gossipcost is the arithmetic of gossip's traffic. A domain paces its
// summaries by it, and a simulated domain gets the same budget.
package gossipcost

const (
	// Rate is the bytes a second that a node spends on summaries, headers
	// included. Each peer gets an equal part, so a node also receives this much.
	// It leaves 30 kB/s of the promised 100 for membership and purges.
	Rate = 70_000
	// MaxPacketSummary keeps a datagram under the MTU of tunnels and overlay networks.
	MaxPacketSummary = 1100
	// MaxSummary bounds a summary that goes by stream.
	MaxSummary = 32 << 10

	// PacketHeaders allows for IPv6 and UDP on a datagram.
	PacketHeaders = 48
	// StreamHeaders allows for IP and TCP on the packets that open and close a stream, each way.
	StreamHeaders = 360

	segmentHeaders, segmentBytes = 72, 1400
	// sealingBytes covers the envelope, memberlist's framing and encryption.
	sealingBytes = 112
)

// Streamed is what n bytes of an open stream take on the network.
func Streamed(n int) int { return n + n*segmentHeaders/segmentBytes }

// Audience is what the cost of a summary depends on, besides its size.
type Audience struct{ Peers, LabelBytes int }

// Cost is the traffic, each way, that a summary causes. A node both opens and
// accepts streams, so it pays for their headers twice.
func (a Audience) Cost(size int) int {
	sealed := size + sealingBytes + a.LabelBytes
	if size <= MaxPacketSummary {
		return a.Peers * (sealed + PacketHeaders)
	}
	return a.Peers * (Streamed(sealed) + 2*StreamHeaders)
}

// Largest is the inverse of Cost.
func (a Audience) Largest(allowance int) int {
	each, sealing := allowance/a.Peers, sealingBytes+a.LabelBytes
	byPacket := min(each-PacketHeaders-sealing, MaxPacketSummary)
	byStream := (each-2*StreamHeaders)*segmentBytes/(segmentBytes+segmentHeaders) - sealing
	return min(max(byPacket, byStream), MaxSummary)
}
