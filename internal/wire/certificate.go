package wire

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/internal/textfile"
)

const (
	certificateCheckEvery = time.Second
	maxCertificateFile    = 1 << 20
)

// Certificate is a pair of PEM files that are read again when they change.
type Certificate struct {
	paths   [2]string // of the chain and the key
	log     *zap.Logger
	now     func() time.Time
	current atomic.Pointer[tls.Certificate]

	checking sync.Mutex
	checked  time.Time
	// Contents are compared, since a swapped link or a copy may keep the size and the time.
	seen    [2][]byte
	failure string
}

// OpenCertificate reads a certificate chain and its key.
func OpenCertificate(certFile, keyFile string, log *zap.Logger, now func() time.Time) (*Certificate, error) {
	c := &Certificate{paths: [2]string{certFile, keyFile}, log: log, now: now, checked: now()}
	return c, c.load()
}

// Config returns settings for ServeTLS that always present the latest usable pair.
func (c *Certificate) Config() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		c.check()
		return c.current.Load(), nil
	}}
}

func (c *Certificate) check() {
	if !c.checking.TryLock() {
		return
	}
	defer c.checking.Unlock()
	if c.now().Sub(c.checked).Abs() < certificateCheckEvery {
		return
	}
	c.checked = c.now()
	before := c.current.Load()
	switch err := c.load(); {
	case err == nil && c.current.Load() != before:
		c.failure = ""
		c.log.Info("loaded a new TLS certificate", zap.String("file", c.paths[0]))
	case err != nil && err.Error() != c.failure:
		c.failure = err.Error()
		c.log.Warn("keeping the old TLS certificate", zap.Error(err))
	}
}

func (c *Certificate) load() (err error) {
	var files [2][]byte
	for i, path := range c.paths {
		if files[i], err = readPEM(path); err != nil {
			return err
		}
	}
	if c.current.Load() != nil && bytes.Equal(files[0], c.seen[0]) && bytes.Equal(files[1], c.seen[1]) {
		return nil
	}
	pair, err := tls.X509KeyPair(files[0], files[1])
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate chain and its unencrypted key in PEM: %w", c.paths[0], c.paths[1], err)
	}
	if pair.Leaf != nil && c.now().After(pair.Leaf.NotAfter) {
		c.log.Warn("the TLS certificate has expired; renew it", zap.String("file", c.paths[0]), zap.Time("expired", pair.Leaf.NotAfter))
	}
	c.seen = files
	c.current.Store(&pair)
	return nil
}

func readPEM(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxCertificateFile))
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fmt.Errorf("%s is not text: convert it to PEM", path)
	}
	return data, nil
}
