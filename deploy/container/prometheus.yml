# As deploy/prometheus has it, but with the controller in a container of its own.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: fairmesh-controller
    static_configs:
      - targets: ["controller:8470"]

  # The controller lists each router that serves metrics, with a `router` label.
  # Prometheus needs a route to their mesh addresses.
  - job_name: fairmesh-agent
    http_sd_configs:
      - url: http://controller:8470/api/v1/targets
        refresh_interval: 30s
