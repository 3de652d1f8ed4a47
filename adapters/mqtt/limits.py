"""How much MQTT input is taken, all well above real use."""

MAX_PAYLOAD_BYTES = 2 * 2**20
MAX_NESTING = 32
MAX_MESSAGES_PER_S = 20_000
# Seconds' worth of that rate which may come at once, as retained messages do on connecting.
BURST_S = 5

# The embedded broker, which also carries whole plans.
MAX_PACKET_BYTES = 16 * 2**20
MAX_HELD_BYTES = 64 * 2**20
MAX_CLIENTS = 200
