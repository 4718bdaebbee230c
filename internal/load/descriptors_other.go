//go:build !unix

package load

func descriptorLimit() (n uint64, known bool) { return 0, false }
