# The lower of two tiers: a node near viewers, whose origin is another node (intermediate.yaml).
#
#   playahead serve --config configs/leaf.yaml
#
# First set the origins, and a data-dir that the node's user can write.
# Every leaf can use this file: a node is named after its host.

origin: http://intermediate.internal:8080
# Viewers keep playing while the intermediate is away.
backup: https://media.example.com/vod

listen: ":8080"

# Room for the popular titles. The intermediate holds the rest.
data-dir: /var/cache/playahead
cache-size: 50GiB
memory-tier: 512MiB

# The second segment is fetched only while the way upstream is slow.
prefetch: 2

log-format: json
