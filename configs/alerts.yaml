# Prometheus alert rules. They expect one job for each storage domain, named playahead….
# A share is judged only above some traffic, so that an idle node stays quiet.
groups:
  - name: playahead
    rules:
      - alert: PlayaheadNodeDown
        expr: up{job=~"playahead.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Check the process, and that Prometheus sends the admin token.

      - alert: PlayaheadRequestsFailing
        expr: |
          sum by (job, instance) (rate(playahead_requests_total{outcome="error"}[5m]))
            / (sum by (job, instance) (rate(playahead_requests_total[5m])) > 1) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails or refuses over 2% of requests"
          description: Refusals count too. The node's log and its access log tell them from failures.

      - alert: PlayaheadOriginFailing
        expr: |
          sum by (job, instance) (rate(playahead_origin_errors_total[5m]))
            / (sum by (job, instance) (rate(playahead_origin_requests_total[5m])) > 0.1) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the fetches of {{ $labels.instance }} fail"
          description: Check the origin and the way to it. Stored segments still play.

      - alert: PlayaheadSlowResponses
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (rate(playahead_first_byte_seconds_bucket[5m]))) > 1
            and sum by (job, instance) (rate(playahead_first_byte_seconds_count[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over a second to start 1% of responses"
          description: Look for a slow origin, a busy disk or a throttled CPU.

      - alert: PlayaheadLowOffload
        expr: |
          sum by (job) (rate(playahead_origin_bytes_total[15m]))
            / (sum by (job) (rate(playahead_delivered_bytes_total[15m])) > 1e6) > 0.8
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} fetches over 80% of what it delivers"
          description: See the reasons why responses are not stored, and look for per-viewer query parameters in cache keys.

      - alert: PlayaheadDomainSplit
        expr: |
          playahead_domain_members < on (job) group_left () count by (job) (playahead_domain_members)
            and on (job) sum by (job) (playahead_gossip_bytes_total) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not see every running node"
          description: Check the gossip port, by UDP and TCP, and that all nodes have the same domain key.

      - alert: PlayaheadPeersFailing
        expr: |
          sum by (job, instance) (rate(playahead_peer_fallbacks_total[5m]))
            / (sum by (job, instance) (rate(playahead_peer_requests_total{direction="sent"}[5m])) > 0.1) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} often asks the origin in place of a peer"
          description: Check that the nodes reach each other's players' ports, and have the same routes and time.

      - alert: PlayaheadDiskFailing
        expr: rate(playahead_cache_disk_errors_total[15m]) + rate(playahead_cache_damaged_total[15m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The store of {{ $labels.instance }} has disk errors or damaged objects"
          description: Check the data folder's free space and the disk's health.

      - alert: PlayaheadEventsDropped
        expr: sum by (job, instance) (rate(playahead_events_dropped_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses events"
          description: The logs or the model miss requests, because the CPU or the disk cannot keep up.

      - alert: PlayaheadFileDescriptorsLow
        expr: process_open_fds{job=~"playahead.*"} / process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 80% of its file descriptors"
          description: Raise the hard limit on open files.
