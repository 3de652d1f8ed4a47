"""The daemon: the cycle on a schedule, between live sources, the audit log and MQTT."""
