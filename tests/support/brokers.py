"""Real brokers on loopback, and a separate client that watches one."""

import asyncio
import getpass
import json
import signal
import socket
import subprocess
import threading
import time
from collections import namedtuple
from contextlib import asynccontextmanager, contextmanager

import paho.mqtt.client as paho

from pumphouse.adapters.mqtt.broker import LOOPBACK, Broker
from pumphouse.adapters.mqtt.embedded import embedded_broker
from tests.support.outside import free_port, program

DEADLINE_S = 60
Message = namedtuple("Message", "topic payload retained qos")


def wait_until(condition, deadline_s=DEADLINE_S):
    """Returns the condition's first true value."""
    end_s = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < end_s, "the condition never came true"
        time.sleep(0.02)
    return result


async def eventually(condition, deadline_s=DEADLINE_S):
    """`wait_until`, for tests whose subject shares their event loop."""
    end_s = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < end_s, "the condition never came true"
        await asyncio.sleep(0.01)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class Mosquitto:
    """Started by `with` or `start()`. It keeps nothing across a restart, and keeps its port."""

    def __init__(self, folder, config="allow_anonymous true"):
        self._program, self.port = program("mosquitto"), free_port()
        self.url, self.broker = f"mqtt://{LOOPBACK}:{self.port}", Broker(LOOPBACK, self.port)
        self._config = folder / f"mosquitto-{self.port}.conf"
        self.log = self._config.with_suffix(".log")
        self._config.write_text(f"user {getpass.getuser()}\nlistener {self.port} {LOOPBACK}\n{config}\n")
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen([self._program, "-c", self._config], stdout=log, stderr=log)
        wait_until(lambda: self._process.poll() is not None or is_listening(self.port))
        assert self._process.poll() is None, self.log.read_text()

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        """From now it accepts connections and never answers."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)


@asynccontextmanager
async def embedded(port=0):
    """The embedded broker, on the test's own event loop."""
    async with embedded_broker(LOOPBACK, port) as (host, port):
        yield Broker(host, port)


@contextmanager
def embedded_in_thread():
    """The embedded broker, for tests that block or run the daemon as a process."""
    loop, running = asyncio.new_event_loop(), embedded()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(running.__aenter__(), loop).result(DEADLINE_S)
    finally:
        asyncio.run_coroutine_threadsafe(running.__aexit__(None, None, None), loop).result(DEADLINE_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Watcher:
    """A plain paho client in a thread of its own, which keeps all it hears and reconnects by itself.
    Use `with`, or `async with` where the broker runs on the test's event loop."""

    def __init__(self, port, topic="#", username=None, password=None):
        self.messages, self.subscribed = [], False
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.username_pw_set(username, password)
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self._client.on_disconnect = lambda *_: setattr(self, "subscribed", False)
        self._client.on_message = lambda _, __, m: self.messages.append(
            Message(m.topic, m.payload, m.retain, m.qos)
        )
        self._client.connect_async(LOOPBACK, port)

    def __enter__(self):
        self._client.loop_start()
        wait_until(lambda: self.subscribed)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    async def __aenter__(self):
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *_):
        await asyncio.to_thread(self.__exit__)

    def publish(self, topic, payload, retain=False, qos=1):
        """Anything but bytes or text is sent as JSON. Returns paho's receipt without waiting."""
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        return self._client.publish(topic, payload, qos, retain)

    def json(self, topic):
        """Every payload so far on one topic, oldest first."""
        return [json.loads(m.payload) for m in list(self.messages) if m.topic == topic and m.payload]
