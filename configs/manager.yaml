# A manager that steers viewers and sizes the fleet:
#
#   playahead manager --config configs/manager.yaml
#
# Each node joins with --manager URL --site NAME --public-url URL, and has "steering: true" on its routes.
entry: ":8000"
entry-url: https://watch.example.com
trusted-proxies: [10.0.0.0/8] # the balancer that ends TLS
plan-period: 1m
plan-lead: 3 # a new server takes up to two minutes to serve
# webhook: https://scaler.example.com/fleet

topology:
  areas:
    - {name: coast, ranges: [192.0.2.0/24, "2001:db8:1::/48"]}
    - {name: hills, ranges: [198.51.100.0/24]}
  contents:
    - {name: news, prefix: /live/news/, live: true, feed-mbps: 20}
  sites:
    - {name: east, server-mbps: 10000, min-servers: 2, max-servers: 20, server-cost: 1, hit-ratio: 0.9}
    - {name: west, server-mbps: 10000, max-servers: 8, server-cost: 1.4, hit-ratio: 0.85}
    - {name: stadium, server-mbps: 10000, max-servers: 4, temporary: true, open-cost: 2, packager-cost: 0.2}
  intermediates:
    - {name: core}
  links:
    - {from: core, to: east, connection-mbps: 10000, cost: 0.5}
    - {from: core, to: west, connection-mbps: 10000, cost: 0.5}
    - {from: core, to: stadium, connection-mbps: 1000, cost: 0.2}
    - {from: east, to: coast, connection-mbps: 10000, cost: 0.3}
    - {from: east, to: hills, connection-mbps: 10000, cost: 1.2, max-mbps: 40000}
    - {from: west, to: hills, connection-mbps: 10000, cost: 0.3}
    - {from: stadium, to: hills, connection-mbps: 10000, cost: 0.1}
