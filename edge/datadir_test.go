package edge

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

func TestDataFolderVersion(t *testing.T) {
	dir := t.TempDir()
	mark, newer := filepath.Join(dir, "format"), filepath.Join(dir, "viewer.key")
	testkit.Check(t, os.WriteFile(mark, []byte("playahead data 2\n"), 0o600))
	testkit.Check(t, os.WriteFile(newer, []byte("a key of another kind"), 0o600))
	if _, err := New(Config{DataDir: dir}); err == nil || !strings.Contains(err.Error(), "format 2, newer than 1") {
		t.Fatalf("a newer folder: %v", err)
	}
	if key := testkit.Must(os.ReadFile(newer)); string(key) != "a key of another kind" {
		t.Errorf("a newer file became %q", key)
	}

	testkit.Check(t, os.WriteFile(mark, []byte("\x00\x00"), 0o600))
	testkit.Check(t, testkit.Must(New(Config{DataDir: dir})).Shutdown(t.Context()))
	if text := testkit.Must(os.ReadFile(mark)); string(text) != "playahead data 1\n" {
		t.Errorf("a damaged mark became %q", text)
	}
}

func TestVersion1PeerMessagesReadWhole(t *testing.T) {
	var sample struct {
		Request peerRequest
		Reply   peerReply
	}
	d := json.NewDecoder(bytes.NewReader(testkit.Must(os.ReadFile("testdata/peer-v1.json"))))
	d.DisallowUnknownFields()
	testkit.Check(t, d.Decode(&sample))
	if sample.Request.Ask != askObject || sample.Request.Object.Slice != whole || sample.Reply.Verdict != verdictDone {
		t.Errorf("%+v", sample)
	}
}
