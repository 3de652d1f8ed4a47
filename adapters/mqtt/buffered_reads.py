"""Changes how paho reads its socket: in large pieces, and never holding much of an oversized message."""

from typing import Any

from paho.mqtt.enums import MQTTErrorCode

from ...models.site.addresses import MAX_TOPIC_BYTES
from .limits import MAX_PAYLOAD_BYTES

# Some 300 small messages, which is a few milliseconds of the event loop.
_PIECE_BYTES = 32_768
# Beyond this, whatever the topic, the payload is already known to be over the limit.
_KEPT_BYTES = MAX_PAYLOAD_BYTES + MAX_TOPIC_BYTES + 5


class BufferedReads:
    """Left alone, paho makes three system calls and one turn of the loop for each message, and each call
    waits for the interpreter lock whenever another thread is busy. It also holds up to 256 MB of one."""

    def __init__(self, paho: Any):
        self._paho, self._receive, self._read_packet = paho, paho._sock_recv, paho.loop_read
        self._piece, self._position = b"", 0
        self._may_receive = False
        paho._sock_recv, paho.loop_read = self._take, self._read_piece

    def _read_piece(self) -> MQTTErrorCode:
        self._may_receive = True
        while True:
            result: MQTTErrorCode = self._read_packet()
            if result != MQTTErrorCode.MQTT_ERR_SUCCESS or self._position >= len(self._piece):
                return result

    def _take(self, wanted: int) -> bytes:
        if self._position >= len(self._piece):
            if not self._may_receive:
                raise BlockingIOError
            self._may_receive = False
            self._piece, self._position = self._receive(_PIECE_BYTES), 0
            del self._paho._in_packet["packet"][_KEPT_BYTES:]
        taken = self._piece[self._position : self._position + wanted]
        self._position += len(taken)
        return taken
