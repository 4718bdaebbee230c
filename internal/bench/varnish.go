package main

import (
	"fmt"
	"path/filepath"
)

// The key leaves out the query, which carries only CMCD.
const varnishConfig = `vcl 4.1;
backend origin { .host = "%s"; }
sub vcl_recv { set req.url = regsub(req.url, "\?.*", ""); }
`

func varnish(s site) ([]string, error) {
	path, err := s.write("default.vcl", fmt.Sprintf(varnishConfig, s.origin))
	return []string{
		"varnishd", "-F", "-j", "none", "-T", "none", "-n", filepath.Join(s.dir, "work"), "-a", s.listen, "-f", path,
		"-s", fmt.Sprintf("malloc,%d", s.cacheSize), "-p", "thread_pools=1", "-p", "thread_pool_min=200",
		"-p", "nuke_limit=10000", // or a full cache breaks some responses
	}, err
}
