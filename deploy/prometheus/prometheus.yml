global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Scrape each replica, not a load balancer: only the leader reports the fleet.
  # With MKCP_HTTP_TOKEN set, add `authorization: {credentials_file: PATH}`.
  - job_name: mkcp
    static_configs:
      - targets: ["mkcp:9464"]
