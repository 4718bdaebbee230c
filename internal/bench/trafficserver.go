package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// leastSpan leaves room for one volume of Traffic Server, which has at least 128 MiB.
const leastSpan = 160 << 20

// It reads its disk without the page cache, so its memory cache, which holds copies only, is as large.
const trafficServerRecords = `
CONFIG proxy.config.http.server_ports STRING %s:ip-in=%s
CONFIG proxy.config.admin.user_id STRING #-1
CONFIG proxy.config.exec_thread.autoconfig INT 0
CONFIG proxy.config.exec_thread.limit INT 1
CONFIG proxy.config.exec_thread.affinity INT 0
CONFIG proxy.config.crash_log_helper STRING NULL
CONFIG proxy.config.log.logging_enabled INT 0
CONFIG proxy.config.http.wait_for_cache INT 2
CONFIG proxy.config.http.insert_response_via_str INT 0
CONFIG proxy.config.cache.ram_cache.size INT %d
CONFIG proxy.config.cache.ram_cache.use_seen_filter INT 0
CONFIG proxy.config.cache.min_average_object_size INT 4000
CONFIG proxy.config.body_factory.template_sets_dir STRING /etc/trafficserver/body_factory
`

// The programs are where Debian puts them.
const trafficServerLayout = `prefix: /usr
exec_prefix: /usr
bindir: /usr/bin
sbindir: /usr/sbin
includedir: /usr/include
libdir: /usr/lib/trafficserver
libexecdir: /usr/lib/trafficserver/modules
sysconfdir: %[1]s
datadir: %[1]s
localstatedir: %[1]s
runtimedir: %[1]s
logdir: %[1]s
cachedir: %[1]s
`

func trafficServer(s site) ([]string, error) {
	host, port, err := net.SplitHostPort(s.listen)
	for name, content := range map[string]string{
		"runroot.yaml":   fmt.Sprintf(trafficServerLayout, s.dir),
		"records.config": fmt.Sprintf(trafficServerRecords, port, host, s.cacheSize),
		"storage.config": fmt.Sprintf("%s %d\n", s.dir, max(s.cacheSize, leastSpan)),
		// The key leaves out the query, which carries only CMCD.
		"remap.config":  fmt.Sprintf("map / http://%s/ @plugin=cachekey.so @pparam=--remove-all-params=true\n", s.origin),
		"ip_allow.yaml": "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}]\n",
		"plugin.config": "", "ssl_multicert.config": "", "sni.yaml": "", "cache.config": "",
		"hosting.config": "", "volume.config": "", "parent.config": "", "splitdns.config": "", "logging.yaml": "",
	} {
		err = errors.Join(err, os.WriteFile(filepath.Join(s.dir, name), []byte(content), 0o600))
	}
	return []string{"traffic_server", "--run-root=" + filepath.Join(s.dir, "runroot.yaml")}, err
}
