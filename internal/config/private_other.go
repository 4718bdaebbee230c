//go:build !unix

package config

import "io/fs"

// private holds on Windows, where each user has a temporary folder of their own.
func private(fs.FileInfo) bool { return true }
