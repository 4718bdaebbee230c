package edge

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"os"
	"path/filepath"
)

const pseudonymKeySize = 16

// pseudonyms turns client identities into numbers that only this node can link to them.
type pseudonyms struct{ cipher cipher.Block }

// openPseudonyms reads the key from dir, or makes one and keeps it there.
// Without a folder, or on a failing disk, pseudonyms last as long as the process.
func openPseudonyms(dir string) (pseudonyms, error) {
	file := filepath.Join(dir, "viewer.key")
	var key []byte
	if dir != "" {
		key, _ = os.ReadFile(file)
	}
	if len(key) != pseudonymKeySize {
		key = make([]byte, pseudonymKeySize)
		_, _ = rand.Read(key)
		if dir != "" {
			_ = os.WriteFile(file, key, 0o600)
		}
	}
	block, err := aes.NewCipher(key)
	return pseudonyms{block}, err
}

func (p pseudonyms) of(identity uint64, scratch *[aes.BlockSize]byte) uint64 {
	clear(scratch[:])
	binary.LittleEndian.PutUint64(scratch[:], identity)
	p.cipher.Encrypt(scratch[:], scratch[:])
	return binary.LittleEndian.Uint64(scratch[:])
}
