package config

import (
	"fmt"
	"os"
	"path/filepath"
)

// DefaultDataDir creates and returns "playahead" in the user's cache folder. Services
// and containers often have no home that they may write to, and get a temporary folder.
func DefaultDataDir() (string, error) {
	if cache, err := os.UserCacheDir(); err == nil {
		if dir := filepath.Join(cache, "playahead"); os.MkdirAll(dir, 0o700) == nil {
			return dir, nil
		}
	}
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("playahead-%d", os.Getuid()))
	_ = os.Mkdir(dir, 0o700)
	// Anyone may have made a folder or a link of this name first, to have their own files served.
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() || !private(info) {
		return "", fmt.Errorf("there is no cache folder to write to, and %s is not a private folder: name one with --data-dir", dir)
	}
	return dir, nil
}
