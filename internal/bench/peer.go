package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// peer is a cache to measure. command writes any configuration into the site's folder, and returns
// a command line that stays in the foreground.
type peer struct {
	name    string
	command func(site) ([]string, error)
}

// site says where and how large a cache is to run.
type site struct {
	dir, listen, admin, origin string // addresses are host:port
	binary                     string // Playahead's program
	cacheSize                  int
	certificate                *certificate // nil for plain HTTP
}

func (s site) url() string {
	if s.certificate != nil {
		return "https://" + s.listen
	}
	return "http://" + s.listen
}

func choosePeers(list string) ([]peer, error) {
	known := []peer{{subject, playahead}, {"nginx", nginx}, {"varnish", varnish}, {"trafficserver", trafficServer}}
	var chosen []peer
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(known, func(p peer) bool { return p.name == name })
		if i < 0 {
			return nil, fmt.Errorf("unknown peer %q: choose from playahead, nginx, varnish and trafficserver", name)
		}
		chosen = append(chosen, known[i])
	}
	return chosen, nil
}

// server is a running peer.
type server struct {
	peer
	site
	cpu     string
	origin  *origin
	client  *http.Client
	process *exec.Cmd
	exited  chan struct{}
}

// start runs a peer with an empty cache on the server's core.
func (b *bench) start(ctx context.Context, p peer, cacheSize int) (*server, error) {
	dir, err := os.MkdirTemp(b.dir, "cache")
	listen, listenErr := freeAddress()
	admin, adminErr := freeAddress()
	for adminErr == nil && admin == listen { // a freed port may come again at once
		admin, adminErr = freeAddress()
	}
	if err := errors.Join(err, listenErr, adminErr); err != nil {
		return nil, err
	}
	transport := &http.Transport{MaxIdleConnsPerHost: fillers}
	if b.certificate != nil {
		transport.TLSClientConfig = &tls.Config{RootCAs: b.certificate.roots}
	}
	s := &server{
		peer: p, site: site{dir, listen, admin, b.origin.Listener.Addr().String(), b.binary, cacheSize, b.certificate},
		cpu: b.serverCPU, origin: b.origin,
		client: &http.Client{Timeout: time.Minute, Transport: transport},
	}
	return s, s.launch(ctx)
}

// launch starts the process, and waits until it serves.
func (s *server) launch(ctx context.Context) error {
	args, err := s.command(s.site)
	if err != nil {
		return err
	}
	var log bytes.Buffer
	process, exited := exec.Command("taskset", append([]string{"-c", s.cpu}, args...)...), make(chan struct{})
	process.Stdout, process.Stderr, process.WaitDelay = &log, &log, time.Second
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.exited = process, exited
	go func() { _ = process.Wait(); close(exited) }()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for !s.ready(ctx) {
		select {
		case <-time.After(10 * time.Millisecond):
			continue
		case <-exited:
		case <-ctx.Done():
			s.stop()
			return fmt.Errorf("waiting for %s to start: %w\n%s", s.name, ctx.Err(), &log)
		}
		return fmt.Errorf("%s did not start; is it installed and on PATH?\n%s", s.name, &log)
	}
	return nil
}

func (s *server) ready(ctx context.Context) bool {
	url := s.url() + "/1/init.mp4"
	if strings.HasPrefix(s.name, subject) {
		url = "http://" + s.admin + "/readyz"
	}
	_, err := s.get(ctx, url)
	return err == nil
}

func (s *server) stop() {
	s.client.CloseIdleConnections()
	_ = s.process.Process.Signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(time.Minute):
		_ = s.process.Process.Kill()
		<-s.exited
	}
}

// discard stops the server and frees its disk space.
func (s *server) discard() {
	s.stop()
	_ = os.RemoveAll(s.dir)
}

func (s *server) get(ctx context.Context, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s for %s", s.name, resp.Status, url)
	}
	return body, err
}

// segment fetches one object through the cache and checks its bytes.
func (s *server) segment(ctx context.Context, size int, name string) error {
	body, err := s.get(ctx, fmt.Sprintf("%s/%d/%s", s.url(), size, name))
	if err == nil && !bytes.Equal(body, s.origin.body(size)) {
		return fmt.Errorf("%s sent the wrong bytes for /%d/%s", s.name, size, name)
	}
	return err
}

func (s site) write(name, content string) (string, error) {
	path := filepath.Join(s.dir, name)
	return path, os.WriteFile(path, []byte(content), 0o600)
}

func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer l.Close()
	return l.Addr().String(), nil
}
