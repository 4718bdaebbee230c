// Package demo runs a storage domain, an origin and an audience in one process, on loopback.
package demo

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"playahead/edge"
	"playahead/internal/load"
	"playahead/internal/load/generated"
)

// The bitrates are low and the audience is small, so that the demo leaves a laptop quiet.
const (
	nodes     = 3
	cacheSize = 24 << 20
	window    = 3 * time.Second
	speed     = 8
	titles    = 60
	// viewers is the steady audience of the first node, whose dashboard is shown. The others have a third of it.
	viewers = 30

	crowdSize                       = 24
	crowdFirst, crowdFor, crowdRest = 10 * time.Second, 20 * time.Second, 25 * time.Second
)

// Demo is the running domain.
type Demo struct {
	Nodes []*edge.Node
	// URLs are where players reach the nodes.
	URLs []string

	catalogue *generated.Origin
	origin    *http.Server
	servers   sync.WaitGroup
}

// Start brings the origin and the nodes up. They write no file. The caller must call Close.
func Start() (*Demo, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	d := &Demo{catalogue: generated.New(generated.Catalogue{
		Titles: titles, Length: 3 * time.Minute, Video: []int{32, 64, 128}, Audio: 16, Delay: 40 * time.Millisecond,
	})}
	d.origin = &http.Server{Handler: d.catalogue, ReadHeaderTimeout: time.Minute}
	d.servers.Go(func() { _ = d.origin.Serve(l) })
	for range nodes {
		if err := d.addNode("http://" + l.Addr().String()); err != nil {
			return nil, errors.Join(err, d.Close())
		}
	}
	return d, nil
}

func (d *Demo) addNode(origin string) error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	url := "http://" + l.Addr().String()
	domain := edge.Domain{Name: "demo", Gossip: "127.0.0.1:0", PeerURL: url}
	if len(d.Nodes) > 0 {
		for _, m := range d.Nodes[len(d.Nodes)-1].Members() {
			domain.Join = append(domain.Join, m.Address)
		}
	}
	node, err := edge.New(edge.Config{
		Name: fmt.Sprintf("edge-%d", len(d.Nodes)+1), Domain: domain,
		Routes: []edge.Route{{Prefix: "/films/", Origin: origin}, {Prefix: "/sample/"}},
		Store:  "memory", CacheSize: cacheSize, Window: window, Prefetch: 2,
	})
	if err != nil {
		return errors.Join(err, l.Close())
	}
	d.Nodes, d.URLs = append(d.Nodes, node), append(d.URLs, url)
	d.servers.Go(func() { _ = node.Serve(l) })
	return nil
}

// Titles returns the URLs of the generated titles at a node, the most popular first.
func (d *Demo) Titles(node int) []string { return d.catalogue.URLs(d.URLs[node]) }

// Play sends viewers until ctx ends. Now and then a crowd rushes to a title from the catalogue's
// tail, and onCrowd is told its URL.
func (d *Demo) Play(ctx context.Context, onCrowd func(url string)) {
	var audiences sync.WaitGroup
	defer audiences.Wait()
	for node := range d.Nodes {
		audiences.Go(func() { load.Run(ctx, audience(node, viewers, d.Titles(node))) })
	}
	for round, pause := 0, crowdFirst; ; round, pause = round+1, crowdFor+crowdRest {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		title := titles - 1 - round%(titles/2)
		onCrowd(d.Titles(0)[title])
		for node := range d.Nodes {
			c := audience(node, crowdSize, d.Titles(node)[title:title+1])
			c.Seed, c.Ramp, c.Duration = c.Seed+uint64(round+1)*nodes, crowdFor/3, crowdFor
			audiences.Go(func() { load.Run(ctx, c) })
		}
	}
}

func audience(node, players int, urls []string) load.Config {
	if node > 0 {
		players /= 3
	}
	return load.Config{
		URLs: urls, Skew: 1, Players: players, Ramp: 3 * time.Second, Speed: speed, Seed: uint64(node),
		Links: []float64{100e3, 160e3, 500e3, 1e6, 1e6}, Buffer: 16 * time.Second,
		Bounce: 0.35, Finish: 0.3, Seek: 0.05, CMCD: "headers",
	}
}

// Close stops the nodes and the origin.
func (d *Demo) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
	defer cancel()
	errs := make([]error, len(d.Nodes))
	var stopping sync.WaitGroup
	for i, node := range d.Nodes {
		stopping.Go(func() {
			// A browser on the player page may outlast the wait.
			if err := node.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
				errs[i] = err
			}
		})
	}
	stopping.Wait()
	errs = append(errs, d.origin.Close())
	d.servers.Wait()
	return errors.Join(errs...)
}
