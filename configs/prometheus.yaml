# Scrapes one storage domain. Give each domain a job of its own, with a name that starts with playahead.
rule_files: [alerts.yaml]

scrape_configs:
  - job_name: playahead
    scrape_interval: 15s
    authorization:
      credentials_file: secrets/admin-token
    # The nodes of compose.yaml. For those of kubernetes.yaml, in the same namespace:
    #   dns_sd_configs: [{names: [playahead-peers], type: A, port: 8081}]
    static_configs:
      - targets: ["127.0.0.1:9001", "127.0.0.1:9002", "127.0.0.1:9003"]
