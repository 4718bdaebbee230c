package gossip

import (
	"os"
	"reflect"
	"testing"
	"time"

	"go.uber.org/zap"
)

// FuzzMessage gives bytes to the decoders of every kind of message, away from
// the network: a message can name an address to answer.
func FuzzMessage(f *testing.F) {
	b := batch{marks{1: {2, 3}}, []entry{{1, mark{1, 2}, Purge{"url", "h", "/v"}}}}
	f.Add(seal(kindPush, 1, b.appendTo(appendText(nil, "127.0.0.1:1"))))
	f.Add(seal(kindSummary, 1, summaryMessage{"id", 1, time.Unix(5, 0), []byte("views")}.encode()))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, body := unseal(data)
		r := *body
		if m := decodeSummary(&r); !r.failed && !reflect.DeepEqual(m, decodeSummary(&reader{rest: m.encode()})) {
			t.Error("a summary changed in a round trip")
		}
		body.address()
		b := decodeBatch(body)
		if body.failed {
			return
		}
		if !reflect.DeepEqual(b, decodeBatch(&reader{rest: b.appendTo(nil)})) {
			t.Error("a batch changed in a round trip")
		}
		l := offline(t, "", func(Purge) {})
		_, _ = l.apply(b)
		if l.history.lacks(b.marks) {
			t.Error("still behind the sender")
		}
	})
}

func FuzzCard(f *testing.F) {
	f.Add(card{"id", "name", "http://localhost", "secret", 1, 2}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, ok := decodeCard(data); ok {
			if again, ok := decodeCard(c.encode()); !ok || again != c {
				t.Errorf("%v became %v", c, again)
			}
		}
	})
}

func FuzzFiles(f *testing.F) {
	for _, name := range []string{purgeFileName, nodeFileName} {
		data, err := os.ReadFile("testdata/v1/" + name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if saved, ok := decodeNodeFile(data); ok {
			if _, ok := decodeCard(card{id: saved.ID}.encode()); !ok {
				t.Errorf("peers would refuse the ID %q", saved.ID)
			}
		}
		h, again := newHistory(), newHistory()
		decodePurgeFile(data, h)
		if !decodePurgeFile(appendRecord([]byte(purgeFileHeader), batch{h.marks, h.entries}), again) || again.digest != h.digest {
			t.Error("rewriting the log changed it")
		}
	})
}

func FuzzSignature(f *testing.F) {
	d := &Domain{cfg: Config{Now: func() time.Time { return time.Unix(1e9, 0) }}, signKey: []byte(testKey), warn: newWarner(zap.NewNop())}
	f.Add(d.Sign("/v"), "/v")
	f.Fuzz(func(t *testing.T, signature, part string) {
		if d.Verify(signature, part) != (signature == d.Sign(part)) {
			t.Errorf("wrong verdict on %q", signature)
		}
	})
}

func FuzzAddress(f *testing.F) {
	for _, s := range []string{"host", "host:1", "[::1]:2", "::1", ":3"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, address string) {
		if host, port, err := splitAddress(address, 9); err != nil && (host != "" || port != 0) {
			t.Errorf("%q gave both %q and %v", address, host, err)
		}
	})
}
