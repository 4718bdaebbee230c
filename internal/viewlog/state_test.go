package viewlog

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/zap"

	"playahead/internal/testkit"
)

func TestNoFlippedBitOfTheStateKeepsANodeFromStarting(t *testing.T) {
	path := filepath.Join(t.TempDir(), stateName)
	good := []byte(`{"v":1,"log":"D4HE5LZOQL2LPJWC","next_seq":1048577,"next_file":2}`)
	for bit := range 8 * len(good) {
		text := bytes.Clone(good)
		text[bit/8] ^= 1 << (bit % 8)
		testkit.Check(t, os.WriteFile(path, text, filePerm))
		if st, err := loadState(path, zap.NewNop()); err != nil || st.Version != Version {
			t.Errorf("%s gives %+v and %v", text, st, err)
		}
	}
}
