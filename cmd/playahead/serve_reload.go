package main

import (
	"slices"
	"strings"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/config"
)

// reloadable lists the settings that SIGHUP applies, beside the routes.
const reloadable = "origin backup cors-origins prefetch log-level signing-key link-keys link-issuers link-audiences " +
	"trusted-proxies max-connections rate-limit rate-burst"

// reloader applies the config file to a running node.
type reloader struct {
	node    *edge.Node
	started *config.Settings
	log     *zap.Logger
	level   zap.AtomicLevel
	signed  bool
}

func (r *reloader) try() {
	if err := r.reload(); err != nil {
		r.log.Error("keeping the old config", zap.Error(err))
	}
}

func (r *reloader) reload() error {
	var fresh cli
	settings, err := r.started.Reload(&fresh)
	if err != nil {
		return err
	}
	cfg, err := fresh.Serve.nodeConfig(settings, r.log)
	if err != nil {
		return err
	}
	if err := r.node.Reload(cfg); err != nil {
		return err
	}
	if r.signed && !needsLinks(cfg) {
		r.log.Warn("there is no signing key any more: requests are served without links")
	}
	r.signed = needsLinks(cfg)
	applied := func(key string) bool { return slices.Contains(strings.Fields(reloadable), key) }
	if waiting := slices.DeleteFunc(r.started.Changed(settings), applied); len(waiting) > 0 {
		r.log.Warn("these settings keep their old values until a restart", zap.Strings("settings", waiting))
	}
	// The message shows if either level lets it.
	level := fresh.Serve.Log.level().Level()
	r.level.SetLevel(min(level, r.level.Level()))
	r.log.Info("reloaded the config")
	r.level.SetLevel(level)
	return nil
}
