"""How the service tells of its own health: logs, Prometheus metrics and systemd."""
