package uplink

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
)

const (
	maxLeafText = 256
	maxLeafBits = 1e13
)

// Leaf is the part of a check-in by which a node offers to take viewers.
type Leaf struct {
	Site      string `json:"site,omitempty"`
	PublicURL string `json:"public_url"`
	// Started tells one run of a node from the next.
	Started time.Time `json:"started"`
	// Stopping asks for the node's viewers to be moved.
	Stopping bool `json:"stopping,omitempty"`

	// These cover the time since the last check-in. Poor responses are those that began late, or
	// whose request told of a stall.
	BitsPerSecond float64 `json:"bandwidth_bps"`
	Responses     int64   `json:"responses"`
	Poor          int64   `json:"poor_responses"`
}

// Check says what is wrong with a leaf's report.
func (l *Leaf) Check() error {
	switch {
	case len(l.Site) > maxLeafText:
		return fmt.Errorf("site: a name has at most %d bytes", maxLeafText)
	case l.BitsPerSecond < 0 || l.BitsPerSecond > maxLeafBits || l.Poor < 0 || l.Poor > l.Responses:
		return errors.New("the load is out of range")
	}
	if err := CheckPublicURL(l.PublicURL); err != nil {
		return fmt.Errorf("public-url: %w", err)
	}
	return nil
}

// CheckPublicURL says what is wrong with an address for players, which a path is appended to.
func CheckPublicURL(address string) error {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		!strings.EqualFold(address, u.Scheme+"://"+u.Host) || len(address) > maxLeafText {
		return errors.New("give a scheme, a host and at most a port, such as https://east-1.example.com")
	}
	return nil
}

// Steering is what a node's MPDs tell players.
type Steering struct {
	URL string `json:"url"`
	// Pathways starts with the node's own.
	Pathways []Pathway `json:"pathways"`
}

// Pathway is a node as players reach it.
type Pathway struct {
	ID  string `json:"id"`
	URL string `json:"url"`
}
