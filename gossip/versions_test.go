package gossip

import "testing"

func TestVersion1MessagesRead(t *testing.T) {
	const (
		sampleCard = "\x01\x105f0c1e7a9b3d2c48\x04east\x0chttp://a:808\x01s\x80\x08\x00\x00\x00\x00\x00\x00\x00\x07"
		message    = "\x01\x05\x00\x00\x00\x00\x00\x00\x00\x09body"
	)
	want := card{id: "5f0c1e7a9b3d2c48", name: "east", peerURL: "http://a:808", secret: "s", capacity: 1024, started: 7}
	if got, ok := decodeCard([]byte(sampleCard + "a later field")); !ok || got != want || string(want.encode()) != sampleCard {
		t.Errorf("%+v, %v", got, ok)
	}
	if kind, boot, body := unseal([]byte(message)); kind != kindPush || boot != 9 || string(body.rest) != "body" {
		t.Errorf("kind %d from %d: %q", kind, boot, body.rest)
	}
	_, ok := decodeCard([]byte("\x02" + sampleCard[1:]))
	if kind, _, _ := unseal([]byte("\x02" + message[1:])); ok || kind != 0 {
		t.Error("version 2 was read as version 1")
	}
}
