# promtool test rules configs/alerts_test.yaml
# Each rule must fire for the failing node, and not for the healthy one.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="playahead-a",instance="healthy"}', values: 1x60}
      - {series: 'up{job="playahead-b",instance="failing"}', values: 0x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadNodeDown",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_requests_total{job="playahead-a",instance="healthy",outcome="hit"}', values: 0+600x60}
      - {series: 'playahead_requests_total{job="playahead-b",instance="failing",outcome="hit"}', values: 0+600x60}
      - {series: 'playahead_requests_total{job="playahead-a",instance="healthy",outcome="error"}', values: 0+6x60}
      - {series: 'playahead_requests_total{job="playahead-b",instance="failing",outcome="error"}', values: 0+60x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadRequestsFailing",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_origin_requests_total{job="playahead-a",instance="healthy"}', values: 0+600x60}
      - {series: 'playahead_origin_requests_total{job="playahead-b",instance="failing"}', values: 0+600x60}
      - {series: 'playahead_origin_errors_total{job="playahead-a",instance="healthy"}', values: 0+6x60}
      - {series: 'playahead_origin_errors_total{job="playahead-b",instance="failing"}', values: 0+60x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadOriginFailing",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-a",instance="healthy",le="0.512"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-b",instance="failing",le="0.512"}', values: 0+300x60}
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-a",instance="healthy",le="2.048"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-b",instance="failing",le="2.048"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-a",instance="healthy",le="+Inf"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_bucket{job="playahead-b",instance="failing",le="+Inf"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_count{job="playahead-a",instance="healthy"}', values: 0+600x60}
      - {series: 'playahead_first_byte_seconds_count{job="playahead-b",instance="failing"}', values: 0+600x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadSlowResponses",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_delivered_bytes_total{job="playahead-a",instance="healthy"}', values: 0+600000000x60}
      - {series: 'playahead_delivered_bytes_total{job="playahead-b",instance="failing"}', values: 0+600000000x60}
      - {series: 'playahead_origin_bytes_total{job="playahead-a",instance="healthy"}', values: 0+60000000x60}
      - {series: 'playahead_origin_bytes_total{job="playahead-b",instance="failing"}', values: 0+590000000x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadLowOffload",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_domain_members{job="playahead-b",instance="healthy"}', values: 2x60}
      - {series: 'playahead_domain_members{job="playahead-b",instance="failing"}', values: 1x60}
      - {series: 'playahead_gossip_bytes_total{job="playahead-b",instance="healthy"}', values: 0+9x60}
      - {series: 'playahead_domain_members{job="playahead-a",instance="alone1"}', values: 1x60}
      - {series: 'playahead_domain_members{job="playahead-a",instance="alone2"}', values: 1x60}
      - {series: 'playahead_gossip_bytes_total{job="playahead-a",instance="alone1"}', values: 0x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadDomainSplit",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_peer_requests_total{job="playahead-a",instance="healthy",direction="sent"}', values: 0+600x60}
      - {series: 'playahead_peer_requests_total{job="playahead-b",instance="failing",direction="sent"}', values: 0+600x60}
      - {series: 'playahead_peer_fallbacks_total{job="playahead-a",instance="healthy"}', values: 0+6x60}
      - {series: 'playahead_peer_fallbacks_total{job="playahead-b",instance="failing"}', values: 0+120x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadPeersFailing",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_cache_disk_errors_total{job="playahead-a",instance="healthy"}', values: 3x60}
      - {series: 'playahead_cache_disk_errors_total{job="playahead-b",instance="failing"}', values: 0+1x60}
      - {series: 'playahead_cache_damaged_total{job="playahead-a",instance="healthy"}', values: 0x60}
      - {series: 'playahead_cache_damaged_total{job="playahead-b",instance="failing"}', values: 0x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadDiskFailing",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'playahead_events_dropped_total{job="playahead-a",instance="healthy",queue="requests"}', values: 5x60}
      - {series: 'playahead_events_dropped_total{job="playahead-b",instance="failing",queue="requests"}', values: 0+9x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadEventsDropped",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'process_open_fds{job="playahead-a",instance="healthy"}', values: 100x60}
      - {series: 'process_open_fds{job="playahead-b",instance="failing"}', values: 900x60}
      - {series: 'process_max_fds{job="playahead-a",instance="healthy"}', values: 1024x60}
      - {series: 'process_max_fds{job="playahead-b",instance="failing"}', values: 1024x60}
    promql_expr_test:
      - expr: count by (job, instance) (ALERTS{alertname="PlayaheadFileDescriptorsLow",alertstate="firing"})
        eval_time: 50m
        exp_samples: [{labels: '{instance="failing",job="playahead-b"}', value: 1}]
