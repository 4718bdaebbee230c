package main

import (
	"cmp"
	"fmt"
	"net"

	"playahead/edge"
	"playahead/internal/config"
)

type domainFlags struct {
	Gossip      string   `placeholder:"HOST:PORT" help:"Join a storage domain, and gossip on this address by UDP and TCP. Beyond loopback it needs PLAYAHEAD_DOMAIN_KEY."`
	Join        []string `placeholder:"HOST:PORT" help:"Gossip addresses or DNS names of other nodes. They need not be up, and may include this one."`
	Domain      string   `placeholder:"NAME" help:"Name of the storage domain. Nodes of other names are refused."`
	Advertise   string   `placeholder:"HOST[:PORT]" help:"Where other nodes reach the gossip address, if that differs."`
	PeerURL     string   `placeholder:"URL" help:"Where other nodes reach the players' port. Default: that port at the gossip address."`
	Replication string   `default:"linear" enum:"uniform,linear,quadratic,exponential" help:"How a title's copies grow with its rank: ${enum}."`
	MinReplicas int      `default:"1" help:"How many nodes hold every object."`
}

func (f *domainFlags) config(settings *config.Settings, players string) (edge.Domain, error) {
	if f.MinReplicas < 1 {
		return edge.Domain{}, fmt.Errorf("%s: every object needs a node: give 1 or more", settings.Source("min-replicas"))
	}
	key, err := settings.Secret("domain-key")
	return edge.Domain{
		Gossip: f.Gossip, Name: f.Domain, Advertise: f.Advertise, Join: f.Join, Key: key,
		PeerURL: cmp.Or(f.PeerURL, "http://"+players), Replication: f.Replication, MinReplicas: f.MinReplicas,
	}, err
}

// check finds what can be told of the gossip address without opening it or resolving a name.
func (f *domainFlags) check(settings *config.Settings, key string) error {
	if f.Gossip == "" {
		return nil
	}
	if err := checkAddress(settings, "gossip", f.Gossip); err != nil {
		return err
	}
	host, _, _ := net.SplitHostPort(f.Gossip)
	if address := net.ParseIP(host); key == "" && (host == "" || address != nil && !address.IsLoopback()) {
		return fmt.Errorf("%s: %s can be reached from other machines: set PLAYAHEAD_DOMAIN_KEY, or gossip on 127.0.0.1", settings.Source("gossip"), f.Gossip)
	}
	return nil
}
