"""Where a broker is, and the credentials for it."""

import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace

from ...models.errors import SiteKeyError
from ...models.site import Site
from ...models.site.mqtt import BrokerAccess
from ..config.secrets import Key, reveal
from .topics import escape

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    # Each connection adds its role to this.
    client_id: str = "pumphouse"
    timeout_s: float = 10.0

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def broker_from(access: BrokerAccess, site_name: str, key: Key = ("mqtt",)) -> Broker:
    """Reads the secrets and certificates, and connects to nothing. Without a URL the port is 0."""
    at = access.endpoint
    return Broker(
        host=at.host if at else LOOPBACK,
        port=at.port if at else 0,
        username=access.username or (at.username if at else None),
        password=reveal(access.password, (*key, "password")) if access.password else None,
        tls=_tls_context(access, key) if at and at.scheme == "mqtts" else None,
        client_id=access.client_id or f"pumphouse-{escape(site_name)}",
        timeout_s=access.timeout_s,
    )


@asynccontextmanager
async def open_broker(site: Site) -> AsyncIterator[Broker]:
    """The broker that the site names, or else an embedded one that runs until the block ends."""
    broker = broker_from(site.mqtt, site.name)
    if site.mqtt.url:
        yield broker
        return
    from .embedded import embedded_broker  # amqtt is slow to import

    at = site.mqtt.listen_at
    host, port = (at.host, at.port) if at else (LOOPBACK, None)
    async with embedded_broker(host, port, broker.username, broker.password) as (host, port):
        yield replace(broker, host={"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port=port)


def _tls_context(access: BrokerAccess, key: Key) -> ssl.SSLContext:
    """Always verifies the broker's certificate and name: against `ca_file`, or the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
    except OSError as error:
        problem = f"{access.ca_file} cannot be used ({error.strerror}). Name a PEM file of certificates."
        raise SiteKeyError((*key, "ca_file"), problem) from None
    if access.cert_file:
        # Never None, or OpenSSL would wait for someone to type it.
        password = reveal(access.key_password, (*key, "key_password")) if access.key_password else ""
        try:
            context.load_cert_chain(access.cert_file, access.key_file, password)
        except OSError as error:
            problem = (
                f"{access.cert_file} and its key cannot be used ({error.strerror}). Check that both are PEM "
                "files that belong together, and that an encrypted key has its `key_password`."
            )
            raise SiteKeyError((*key, "cert_file"), problem) from None
    return context
