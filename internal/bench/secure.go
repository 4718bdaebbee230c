package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// certificate is what the caches present when they speak TLS.
type certificate struct {
	chain, key string // files
	roots      *x509.CertPool
}

// tls is hits over TLS 1.3: in HTTP/1.1 under wrk, then in HTTP/2 under h2load.
func (b *bench) tls(ctx context.Context) (err error) {
	for _, p := range b.peers {
		if p.name != subject && p.name != "nginx" {
			return fmt.Errorf("%s is not set up for TLS: give -peers playahead,nginx", p.name)
		}
	}
	if b.certificate, err = newCertificate(b.dir); err != nil {
		return err
	}
	fmt.Print("HTTP/1.1. ")
	if err := b.compare(ctx, b.hitContest(ctx, b.loadHits)); err != nil {
		return err
	}
	fmt.Print("\nHTTP/2. ")
	return b.compare(ctx, b.hitContest(ctx, b.loadHTTP2))
}

func newCertificate(dir string) (*certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(24 * time.Hour)}
	chain, chainErr := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	secret, keyErr := x509.MarshalPKCS8PrivateKey(key)
	c := &certificate{filepath.Join(dir, "chain.pem"), filepath.Join(dir, "key.pem"), x509.NewCertPool()}
	chain = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: chain})
	c.roots.AppendCertsFromPEM(chain)
	return c, errors.Join(chainErr, keyErr, os.WriteFile(c.chain, chain, 0o600),
		os.WriteFile(c.key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
}

// loadHTTP2 has each connection walk the title as one session, a request at a time.
func (b *bench) loadHTTP2(ctx context.Context, s *server, d time.Duration, size int) (sample, error) {
	var urls strings.Builder
	for n := 1; n <= titleSegments; n++ {
		fmt.Fprintf(&urls, "%s/%d/seg-%d.m4s?CMCD=bl%%3D21300%%2Cbr%%3D3200%%2Cd%%3D2000%%2Cot%%3Dv\n", s.url(), size, n)
	}
	list, listErr := s.write("urls", urls.String())
	log, logErr := s.write("h2load.log", "")
	if err := errors.Join(listErr, logErr); err != nil {
		return sample{}, err
	}
	return s.measure(ctx, d, func(out string) (sample, error) {
		lines, err := os.ReadFile(log)
		if err != nil || !strings.Contains(out, "Application protocol: h2") || !strings.Contains(out, " 0 failed, 0 errored") {
			return sample{}, errors.Join(err, errors.New("some requests failed, or were not in HTTP/2"))
		}
		return parseH2load(string(lines), d)
	}, "h2load", "-t1", "-c", strconv.Itoa(b.connections), "-D", fmt.Sprintf("%.0f", d.Seconds()), "-i", list, "--log-file", log)
}

// parseH2load reads lines of start time, status and microseconds taken.
func parseH2load(log string, elapsed time.Duration) (sample, error) {
	var waits []time.Duration
	for line := range strings.Lines(log) {
		var start, status, took int64
		if _, err := fmt.Sscan(line, &start, &status, &took); err != nil || status != 200 {
			return sample{}, fmt.Errorf("h2load logged %q", line)
		}
		waits = append(waits, time.Duration(took)*time.Microsecond)
	}
	if len(waits) == 0 {
		return sample{}, errors.New("h2load logged no response")
	}
	slices.Sort(waits)
	return sample{requests: len(waits), elapsed: elapsed, p99: waits[len(waits)*99/100]}, nil
}
