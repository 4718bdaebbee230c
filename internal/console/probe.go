package console

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"time"
)

// probeTimeout is under the 5 s that the image's health check allows.
const probeTimeout = 4 * time.Second

// Probe returns an error unless the node with this admin address is ready.
func Probe(admin string) error {
	host, port, _ := net.SplitHostPort(admin)
	if net.ParseIP(host).IsUnspecified() {
		host = ""
	}
	address := net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
	// A transport of its own, as the default one would follow HTTP_PROXY.
	client := http.Client{Timeout: probeTimeout, Transport: &http.Transport{}}
	resp, err := client.Get("http://" + address + "/readyz")
	if err != nil {
		return fmt.Errorf("no node answers at %s: check that it runs, and has this --admin: %w", address, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the node at %s is not ready: /readyz answered %s", address, resp.Status)
	}
	return nil
}
