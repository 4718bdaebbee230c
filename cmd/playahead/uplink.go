package main

import (
	"fmt"

	"playahead/edge"
	"playahead/internal/config"
)

const maxMbps = 10_000_000

type uplinkFlags struct {
	Manager      string `placeholder:"URL" help:"Ship the session log to this manager, and follow its plans. The token is PLAYAHEAD_MANAGER_TOKEN, or else PLAYAHEAD_ADMIN_TOKEN."`
	CapacityMbps int64  `placeholder:"N" help:"Megabits a second that this node can send to players, for the manager's placement. Default: no limit."`
}

func (f *uplinkFlags) config(settings *config.Settings) (m edge.Manager, err error) {
	if f.CapacityMbps < 0 || f.CapacityMbps > maxMbps {
		return m, fmt.Errorf("%s: %d is out of range: give megabits a second, up to %d", settings.Source("capacity-mbps"), f.CapacityMbps, maxMbps)
	}
	m = edge.Manager{URL: f.Manager, BitsPerSecond: f.CapacityMbps * 1e6}
	if m.Token, err = settings.Secret("manager-token"); err == nil && m.Token == "" {
		m.Token, err = settings.Secret("admin-token")
	}
	return m, err
}
