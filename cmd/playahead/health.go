package main

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"time"

	"playahead/internal/config"
)

// healthTimeout is under the 5 s that the image's health check allows.
const healthTimeout = 4 * time.Second

type healthCmd struct {
	Admin string `default:"127.0.0.1:8081" help:"The node's admin address."`
}

func (c *healthCmd) Run(settings *config.Settings) error {
	if err := checkAddress(settings, "admin", c.Admin); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(c.Admin)
	if net.ParseIP(host).IsUnspecified() {
		host = ""
	}
	address := net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
	// A transport of its own, as the default one would follow HTTP_PROXY.
	client := http.Client{Timeout: healthTimeout, Transport: &http.Transport{}}
	resp, err := client.Get("http://" + address + "/readyz")
	if err != nil {
		return fmt.Errorf("no node answers at %s: check that it runs, and has this --admin: %w", address, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the node at %s is not ready: /readyz answered %s", address, resp.Status)
	}
	_, err = fmt.Println("ready")
	return err
}
