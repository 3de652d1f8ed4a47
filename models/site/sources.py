"""The tables under `[telemetry]` that each describe one live source."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from ..record import Record
from .addresses import Endpoint, SparkplugId, Topic, endpoint
from .fields import Duration, SitePath
from .mqtt import BrokerAccess
from .secret import Secret, without_password

WordOrder = Literal["high first", "low first"]
DeviceId = Annotated[int, Field(strict=True, ge=0, le=255)]
Reports = Literal["on change", "regularly"]
QualityCodes = tuple[bool | int | str, ...]


class SourceTable(Record):
    # The keys by which a tag says where in such a source it is, and those it must give.
    tag_keys: ClassVar[tuple[str, ...]] = ()
    needed_tag_keys: ClassVar[tuple[str, ...]] = ()
    reports: Reports | None = None


class Polled(SourceTable):
    poll_s: Duration = Field(default=10.0, alias="poll", gt=0)
    timeout_s: Duration = Field(default=10.0, alias="timeout", gt=0, le=3600)


class MqttSource(SourceTable, BrokerAccess):
    """Without `url`, on the site's own broker."""

    tag_keys = ("topic", "path", "time_path", "quality_path", "scale", "offset")
    heartbeat: Topic | None = None
    good_quality: QualityCodes = ()


class SparkplugSource(SourceTable, BrokerAccess):
    tag_keys = ("metric", "device", "scale", "offset")
    group: SparkplugId
    node: SparkplugId
    request_rebirth: bool = True
    reports: Reports | None = "on change"


class OpcUaSource(Polled):
    tag_keys = ("node", "scale", "offset")
    needed_tag_keys = ("node",)
    url: str
    username: str | None = None
    password: Secret | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = None
    mode: Literal["SignAndEncrypt", "Sign"] | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    key_password: Secret | None = None
    server_cert_file: SitePath | None = None
    timestamps: Literal["source", "arrival"] = "source"

    @field_validator("url")
    @classmethod
    def _is_a_server(cls, url: str) -> str:
        if endpoint(url, {"opc.tcp": 4840}).username:
            raise ValueError("take the user out of the URL, and give it as `username`.")
        return url.strip()

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        files = {name: getattr(self, name) for name in ("cert_file", "key_file", "server_cert_file")}
        secured = any([*files.values(), self.policy, self.mode, self.key_password])
        if secured and (missing := [name for name, file in files.items() if not file]):
            raise ValueError(f"a secured session needs both certificates and a key. Add `{missing[0]}`.")
        if self.password and not self.username:
            raise ValueError("a password needs its user. Add `username`.")
        return self


class ModbusSource(Polled):
    tag_keys = ("register", "table", "type", "bit", "word_order", "device_id", "scale", "offset")
    needed_tag_keys = ("register",)
    url: str
    device_id: DeviceId = 1
    word_order: WordOrder = "high first"

    @property
    def endpoint(self) -> Endpoint:
        return endpoint(self.url, {"modbus": 502, "tcp": 502})

    @model_validator(mode="after")
    def _is_a_server(self) -> Self:
        _ = self.endpoint
        return self


class SqlSource(Polled):
    tag_keys = ("name", "scale", "offset")
    url: Annotated[str, AfterValidator(without_password)]
    password: Secret | None = None
    table: str | None = None
    query: str | None = None
    layout: Literal["tall", "wide"] = "tall"
    time_column: str = "time"
    tag_column: str = "tag"
    value_column: str = "value"
    quality_column: str | None = None
    good_quality: QualityCodes = ()
    # Of times stored without an offset; the site's where left out.
    timezone: str | None = None
    look_back_s: Duration | None = Field(default=None, alias="look_back", gt=0)
    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """Where a relative SQLite path starts from."""
        return self._folder

    @model_validator(mode="after")
    def _reads_one_thing(self, info: ValidationInfo) -> Self:
        self._folder = (info.context or {}).get("folder", self._folder)
        if (self.table is None) == (self.query is None):
            raise ValueError("give exactly one of `table` and `query`.")
        return self


class FolderSource(SourceTable):
    path: SitePath
    pattern: str = "*"
    poll_s: Duration = Field(default=5.0, alias="poll", gt=0)
