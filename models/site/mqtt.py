"""The `[mqtt]` table."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from ..record import Record
from .addresses import Endpoint, HostAndPort, SparkplugId, endpoint, host_and_port, is_loopback
from .fields import Duration, SitePath
from .secret import Secret

PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerAccess(Record):
    """How to reach one broker."""

    url: str | None = None
    username: str | None = None
    password: Secret | None = None
    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    key_password: Secret | None = None
    client_id: str | None = Field(default=None, min_length=1)
    timeout_s: Duration = Field(default=10.0, alias="timeout", gt=0, le=3600)

    @property
    def endpoint(self) -> Endpoint | None:
        return None if self.url is None else endpoint(self.url, PORTS)

    @field_validator("url")
    @classmethod
    def _is_a_broker(cls, url: str | None) -> str | None:
        if url is not None and endpoint(url, PORTS).port == 0:
            raise ValueError("a broker cannot be at port 0. Give its port, or remove the key.")
        return url

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        at = self.endpoint
        if (self.ca_file or self.cert_file) and not (at and at.scheme == "mqtts"):
            raise ValueError('certificates are used only over TLS. Give url = "mqtts://host:8883".')
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a key needs its certificate. Add `cert_file`.")
        if self.password and not (self.username or (at and at.username)):
            raise ValueError("a password needs its user. Add `username`.")
        return self


class SparkplugNode(Record):
    group: SparkplugId = "pumphouse"
    # The site's name where left out.
    node: SparkplugId | None = None
    primary_host: SparkplugId | None = None


class Mqtt(BrokerAccess):
    # `host:port` of the embedded broker.
    listen: str | None = None
    sparkplug: SparkplugNode | None = None

    @property
    def listen_at(self) -> HostAndPort | None:
        if self.listen is None:
            return None
        if not (address := host_and_port(self.listen, usual_port=PORTS["mqtt"])):
            raise ValueError('`listen` is a host and a port. Write it like "127.0.0.1:1883".')
        return address

    @model_validator(mode="after")
    def _embedded_broker_is_guarded(self) -> Self:
        if (at := self.listen_at) and self.url:
            raise ValueError("`listen` starts the embedded broker, and `url` names another. Remove one.")
        if at and not is_loopback(at.host) and not self.password:
            raise ValueError(
                f"the embedded broker listens beyond loopback ({at.host}) only with a credential. "
                'Add `username` and password = { env = "NAME" }.'
            )
        return self
