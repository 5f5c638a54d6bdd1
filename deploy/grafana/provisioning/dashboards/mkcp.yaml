apiVersion: 1
providers:
  - name: mkcp
    folder: mkcp
    type: file
    options:
      path: /etc/grafana/dashboards
