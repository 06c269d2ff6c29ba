apiVersion: 1
providers:
  - name: fairmesh
    type: file
    options:
      path: /etc/grafana/dashboards
