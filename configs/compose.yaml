# Three nodes that act as one cache. In this folder:
#
#   mkdir -m 700 secrets
#   openssl rand -hex 32 > secrets/domain-key
#   openssl rand -hex 32 > secrets/admin-token
#   chmod 644 secrets/*    # the nodes run as user 65532; the folder keeps others out
#   ORIGIN=https://media.example.com docker compose up --build
#
# Without ORIGIN they serve the sample: http://localhost:8001/sample/manifest.mpd.
# Players may use any of the ports 8001 to 8003. The admin ports are 9001 to 9003, on the host's loopback.
name: playahead

x-node: &node
  build: ..
  restart: unless-stopped
  environment:
    PLAYAHEAD_ORIGIN: ${ORIGIN:-}
    PLAYAHEAD_CACHE_SIZE: ${CACHE_SIZE:-5GiB}
    PLAYAHEAD_GOSSIP: ":7946"
    PLAYAHEAD_JOIN: edge1,edge2,edge3
    PLAYAHEAD_DOMAIN_KEY_FILE: /run/secrets/domain-key
    PLAYAHEAD_ADMIN: ":8081"
    PLAYAHEAD_ADMIN_TOKEN_FILE: /run/secrets/admin-token
  secrets: [domain-key, admin-token]
  # Go's memory limit follows this one.
  mem_limit: 1g
  # Longer than the 25 s that responses in flight get to finish.
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  edge1:
    <<: *node
    command: [serve, --node=edge1]
    ports: ["8001:8080", "127.0.0.1:9001:8081"]
    volumes: ["edge1:/data"]
  edge2:
    <<: *node
    command: [serve, --node=edge2]
    ports: ["8002:8080", "127.0.0.1:9002:8081"]
    volumes: ["edge2:/data"]
  edge3:
    <<: *node
    command: [serve, --node=edge3]
    ports: ["8003:8080", "127.0.0.1:9003:8081"]
    volumes: ["edge3:/data"]

volumes:
  edge1:
  edge2:
  edge3:

secrets:
  domain-key:
    file: secrets/domain-key
  admin-token:
    file: secrets/admin-token
