package console

import (
	"cmp"
	"io/fs"
	"net/url"
	"os"
	"strings"

	"playahead/edge"
	"playahead/origin"
)

// PlayURL returns something to play from a node at base, and a note if the URL alone will not do.
func PlayURL(routes []edge.Route, base string) (play, note string) {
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
