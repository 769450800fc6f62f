"""Grafana's data source, dashboards and alert rules. `python -m deploy.grafana` writes them."""
