# One node in front of an origin:
#
#   playahead serve --config configs/single-node.yaml
#
# First set the origins, and a data-dir that the node's user can write.
# Each key is a flag's name, and all are optional. See docs/configuration.md.

# Serves whatever no route below matches. A folder works too.
origin: https://media.example.com/vod
backup: https://media-backup.example.com/vod

listen: ":8080"
# Dashboard, API and metrics. Off loopback it needs PLAYAHEAD_ADMIN_TOKEN.
admin: 127.0.0.1:8081

# Relative paths start at this file's folder.
data-dir: /var/cache/playahead
cache-size: 20GiB
memory-tier: 256MiB

# Segments to stay ahead of each viewer.
prefetch: 2

# Without this key, any site's pages may play the media.
cors-origins:
  - https://tv.example.com

log-format: json

routes:
  # /live/news/m.mpd is /news/m.mpd on the packager.
  - prefix: /live/
    strip-prefix: true
    origin: http://packager.internal:8000
    timeout: 4s

  # No origin here, so these rules apply to the origin above.
  - prefix: /trailers/
    drop-query: [utm_source, utm_campaign]
    lifetime: 168h

  # Another site on the same node.
  - host: video.example.org
    origin: https://storage.example.org/video
    request-headers:
      Cookie: ""
    response-headers:
      Set-Cookie: ""
