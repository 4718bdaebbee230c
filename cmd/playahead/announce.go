package main

import (
	"cmp"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"strings"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"playahead/edge"
	"playahead/origin"
)

// announce says where the node listens and what to play, whatever the log level:
// with port 0 there is no other way to know.
func announce(flags logFlags, cfg edge.Config, open ports, operators net.Addr) {
	players := open.Addr()
	play, note := playURL(cfg.Routes, open.url())
	if needsLinks(cfg) {
		note += "  (needs a link from playahead sign)"
	}
	cache := humanize.IBytes(uint64(cfg.CacheSize)) + " in " + cfg.DataDir
	if cfg.Store == "memory" {
		cache = humanize.IBytes(uint64(cfg.CacheSize)) + " in memory"
	}
	if flags.Format == "json" {
		flags.Level = "info"
		flags.logger().Info("serving", zap.Stringer("listen", players), zap.String("play", play),
			zap.String("admin", localURL(operators)), zap.String("cache", cache))
		return
	}
	fmt.Fprintf(os.Stderr, "Playahead is serving.\n  listen  %s\n  play    %s%s\n  admin   %s\n  cache   %s\n",
		players, play, note, localURL(operators), cache)
}

// localURL is how a program on this machine reaches a listener.
func localURL(addr net.Addr) string {
	if tcp, ok := addr.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return fmt.Sprintf("http://127.0.0.1:%d", tcp.Port)
	}
	return "http://" + addr.String()
}

func playURL(routes []edge.Route, base string) (play, note string) {
	var r edge.Route
	for i, candidate := range routes {
		if i == 0 || candidate.Host == "" {
			r = candidate
		}
	}
	if r.Host != "" {
		note = "  (with Host: " + r.Host + ")"
	}
	prefix := base + strings.TrimSuffix(r.Prefix, "/")
	if r.Live != nil {
		return prefix + origin.LivePath, note
	}
	if r.Origin == "" {
		return prefix + origin.SamplePath, note
	}
	if path := findManifest(r); path != "" {
		return prefix + path, note
	}
	return prefix + "/PATH.mpd", cmp.Or(note, "  (PATH as on the origin)")
}

// findManifest returns the path of an MPD near the top of a folder origin, or "".
func findManifest(r edge.Route) (path string) {
	if strings.Contains(r.Origin, "://") || !r.StripPrefix && strings.Trim(r.Prefix, "/") != "" {
		return ""
	}
	left := 1000 // start-up must not wait for a walk of a whole library
	_ = fs.WalkDir(os.DirFS(r.Origin), ".", func(name string, entry fs.DirEntry, _ error) error {
		if left--; left < 0 || entry == nil {
			return fs.SkipAll
		}
		if name = "/" + name; entry.Type().IsRegular() && strings.HasSuffix(name, ".mpd") && !strings.Contains(name, "/.") {
			path = (&url.URL{Path: name}).EscapedPath()
			return fs.SkipAll
		}
		return nil
	})
	return path
}
