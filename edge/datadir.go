package edge

import (
	"fmt"
	"os"
	"path/filepath"

	"playahead/internal/atomicfile"
)

// dataVersion rises with the version of any file in the data folder. An older node takes what
// it cannot read for damage and replaces it, so it must be stopped before it opens anything.
const (
	dataVersion = 1
	dataFormat  = "playahead data %d\n"
)

// checkDataVersion refuses a data folder of a later release, and marks any other as this one's.
func checkDataVersion(dir string) error {
	path, version := filepath.Join(dir, "format"), 0
	text, _ := os.ReadFile(path)
	_, _ = fmt.Sscanf(string(text), dataFormat, &version)
	if version > dataVersion {
		return fmt.Errorf("the data folder %s has format %d, newer than %d, and is left as it is: upgrade Playahead or use another folder", dir, version, dataVersion)
	}
	if version != dataVersion {
		// A full disk must not keep the node from serving, and a folder without the mark is of version 1.
		_ = atomicfile.Write(path, 0o600, fmt.Appendf(nil, dataFormat, dataVersion))
	}
	return nil
}
