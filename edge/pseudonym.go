package edge

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"os"
	"path/filepath"
)

const pseudonymKeySize = 16

// pseudonyms turns client identities into numbers that only this node, or its domain, can link to them.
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

// domainPseudonyms are the same on all nodes of a domain, so that a viewer whom a
// load balancer spreads over them is one viewer, with one session, in the manager's log.
func domainPseudonyms(domainKey, name string) (pseudonyms, error) {
	key, err := hkdf.Key(sha256.New, []byte(domainKey), nil, "playahead pseudonyms "+name, pseudonymKeySize)
	if err != nil {
		return pseudonyms{}, err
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
