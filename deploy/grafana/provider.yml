apiVersion: 1
providers:
  - name: pumphouse
    type: file
    options:
      path: /etc/grafana/dashboards
