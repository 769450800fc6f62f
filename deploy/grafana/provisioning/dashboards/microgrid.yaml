# Written by `python -m deploy.grafana`.
apiVersion: 1
providers:
- name: microgrid
  folder: Microgrid
  type: file
  options:
    path: /etc/grafana/provisioning/dashboards/microgrid
