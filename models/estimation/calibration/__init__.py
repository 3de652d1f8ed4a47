"""Learns from telemetry how the plant differs from its model: readings, samples, a fit, and its review."""
