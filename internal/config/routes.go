package config

import (
	"cmp"
	"fmt"
	"strings"

	"playahead/edge"
	"playahead/origin"
)

// Routes returns the file's routes, checked, given the values of --origin and
// --backup. Those serve the routes that name no origin, and every request that
// no route matches.
func (s *Settings) Routes(address, backup string) ([]edge.Route, error) {
	if err := checkAddresses(address, backup, s.Source); err != nil {
		return nil, err
	}
	items, err := readList[edge.Route](s.file, "routes")
	if err != nil {
		return nil, err
	}
	var routes []edge.Route
	seen := map[string]int{} // from what a route matches to its line
	for _, it := range items {
		r, at := it.value, func(key string) string { return it.at(s.file, key) }
		match := strings.ToLower(r.Host) + "/" + strings.Trim(r.Prefix, "/")
		if line, twice := seen[match]; twice {
			return nil, fmt.Errorf("%s: has the same host and prefix as the route on line %d: change or remove one", at(""), line)
		}
		seen[match] = it.node.Line
		if _, named := it.keys["live"]; named {
			r.Live = cmp.Or(r.Live, &origin.Live{}) // an empty key lacks its source
			r.Live.Source = s.file.locate(r.Live.Source)
		}
		if match == "/" && (r.Origin != "" || r.Live != nil) && address != "" {
			return nil, fmt.Errorf("%s: this route takes every request, and so does %s: remove one of the two origins", at("origin"), s.Source("origin"))
		}
		r.Origin, r.Backup = s.file.locate(r.Origin), s.file.locate(r.Backup)
		if r.Origin == "" && r.Live == nil {
			r.Origin, r.Backup = address, cmp.Or(r.Backup, backup)
		}
		if err := checkAddresses(r.Origin, r.Backup, at); err != nil {
			return nil, err
		}
		if err := r.Validate(); err != nil {
			key, rest, _ := strings.Cut(err.Error(), ": ")
			if _, named := it.keys[key]; named {
				return nil, fmt.Errorf("%s: %s", at(key), rest)
			}
			return nil, fmt.Errorf("%s: %w", at(""), err)
		}
		routes = append(routes, r)
	}
	if _, taken := seen["/"]; !taken && address != "" {
		routes = append(routes, edge.Route{Origin: address, Backup: backup})
	}
	return routes, nil
}

// checkAddresses opens the origins before the node does, while it is still
// known where each was set.
func checkAddresses(address, backup string, source func(key string) string) error {
	if address == "" && backup != "" {
		return fmt.Errorf("%s: a backup needs an origin: set that too", source("backup"))
	}
	for _, setting := range [][2]string{{"origin", address}, {"backup", backup}} {
		o, err := origin.Open(origin.Config{Address: setting[1]})
		if err != nil {
			return fmt.Errorf("%s: %w", source(setting[0]), err)
		}
		o.Close()
	}
	return nil
}
