"""Runs the cycle over recorded telemetry, on a virtual clock. `run.replay` is the way in."""
