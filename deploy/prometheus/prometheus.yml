global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: pumphouse
    # Where the site sets control_room.sign_in_to_read, give Prometheus a read-only token:
    # authorization: { credentials_file: /etc/prometheus/pumphouse-token }
    static_configs:
      - targets: ["pumphouse:8080"]
