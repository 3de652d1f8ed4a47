"""Sparkplug B 3.0: its payloads, the edge node for setpoints, and following another node."""

from ..runtime.extras import require

require("google.protobuf", "sparkplug", "Sparkplug B")
