package main

import (
	"fmt"
	"os"
)

// The key leaves out the query, which carries only CMCD. With tcp_nopush on, a 64 KiB hit costs
// nginx a third more, and its p99 grows tenfold.
const nginxConfig = `
daemon off;
worker_processes 1;
worker_rlimit_nofile 16384;
pid nginx.pid;
events { worker_connections 8192; }
http {
	access_log off;
	sendfile on;
	tcp_nopush off;
	keepalive_requests 100000000;
	open_file_cache max=4096 inactive=10m;
	open_file_cache_valid 10m;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	proxy_cache_path cache levels=1:2 keys_zone=media:64m max_size=%d inactive=1d use_temp_path=off;
	upstream origin { server %s; keepalive 256; keepalive_requests 100000000; }
	server {
		listen %s;
		location / {
			proxy_pass http://origin;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			proxy_buffers 16 64k;
			proxy_cache media;
			proxy_cache_key $uri;
			proxy_cache_lock on;
			%s
		}
	}
}
`

// The cipher is the one that Go chooses, and the cheapest. The larger buffers make nginx faster.
const nginxTLS = ` ssl http2;
		ssl_certificate %s;
		ssl_certificate_key %s;
		ssl_protocols TLSv1.3;
		ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
		http2_chunk_size 16k;
		output_buffers 2 128k`

func nginx(s site) ([]string, error) { return nginxWith(s, "") }

func nginxWith(s site, directives string) ([]string, error) {
	listen := s.listen
	if c := s.certificate; c != nil {
		listen += fmt.Sprintf(nginxTLS, c.chain, c.key)
	}
	config := fmt.Sprintf(nginxConfig, s.cacheSize, s.origin, listen, directives)
	if os.Geteuid() == 0 {
		config += "user root;\n" // or the worker could not enter the private folder
	}
	path, err := s.write("nginx.conf", config)
	return []string{"nginx", "-p", s.dir, "-c", path, "-e", "stderr"}, err
}
