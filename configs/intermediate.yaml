# The upper of two tiers: it shields the origin from the leaves (leaf.yaml).
#
#   playahead serve --config configs/intermediate.yaml
#
# First set the origins, and a data-dir that the node's user can write.

node: intermediate
origin: https://media.example.com/vod
backup: https://media-backup.example.com/vod

# Only leaves need to reach this port.
listen: ":8080"

# It sees what the leaves miss, the long tail, so it pays only if it is much larger than they are.
data-dir: /var/cache/playahead
cache-size: 500GiB

# The leaves follow the viewers and prefetch through this node.
prefetch: 0

log-format: json
