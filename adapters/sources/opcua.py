"""Polls an OPC UA server, with the Read service and no other."""

import asyncio
import logging
import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies

from ...models.errors import SiteKeyError
from ...models.records.reading import Quality
from ...models.site.sources import OpcUaSource
from ...models.site.telemetry import SWITCHED_QUANTITIES
from ..config.secrets import reveal
from ..connections.live_values import RefusedError, number_of, time_of
from .opcua_security import read_identity
from .source import Collector

# Small PLCs refuse more in one request.
_NODES_AT_ONCE = 100
_DISCONNECT_S = 1.0
_UNKNOWN_NODE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class OpcUaReader:
    def __init__(self, table: OpcUaSource, collector: Collector):
        self._table, self._collector = table, collector
        self._identity = read_identity(table, collector.key)
        self._password = reveal(table.password, (*collector.key, "password")) if table.password else None
        self._nodes = {name: _node_id(name, tag.node or "") for name, tag in collector.tags.items()}
        # For each state and setting, the source timestamp of its last change.
        self._changed: dict[str, datetime | None] = dict.fromkeys(
            name for name, tag in collector.tags.items() if tag.quantity in SWITCHED_QUANTITIES
        )
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)

    async def run(self) -> None:
        client = await self._client()
        try:
            await self._connect(client)
            nodes = await self._resolve(client)
            while True:
                for first in range(0, len(nodes), _NODES_AT_ONCE):
                    await self._read(client, nodes[first : first + _NODES_AT_ONCE])
                self._collector.confirm(self._collector.now())
                self._collector.health.up()
                await self._collector.pause(self._table.poll_s)
        finally:
            with suppress(Exception):
                async with asyncio.timeout(_DISCONNECT_S):
                    await client.disconnect()
            client.disconnect_socket()

    async def _client(self) -> Any:
        table = self._table
        client = Client(table.url, timeout=table.timeout_s, watchdog_intervall=table.timeout_s)
        client.name = client.description = "pumphouse"
        client.application_uri = self._identity.application_uri if self._identity else "urn:pumphouse"
        # Servers allow few sessions, and keep an abandoned one for this long.
        client.session_timeout = round(1000 * max(60, 3 * table.timeout_s))
        if table.username:
            client.set_user(table.username)
        if self._password:
            client.set_password(self._password)
        if identity := self._identity:
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{table.policy or 'Basic256Sha256'}"),
                identity.certificate,
                identity.private_key,
                server_certificate=identity.server_certificate,
                mode=ua.MessageSecurityMode[table.mode or "SignAndEncrypt"],
            )
        return client

    async def _connect(self, client: Any) -> None:
        try:
            await client.connect()
        except (OSError, ua.UaError) as error:
            cause = str(error) or "no answer in time; on a secured session, check both certificates"
            raise ConnectionError(f"cannot connect to {self._table.url}: {cause}") from None

    async def _resolve(self, client: Any) -> list[tuple[str, Any]]:
        """A namespace's index can change when the server restarts; its URI does not."""
        by_uri = any(uri for uri, _ in self._nodes.values())
        index_of = {uri: n for n, uri in enumerate(await client.get_namespace_array())} if by_uri else {}
        nodes = []
        for tag, (uri, node) in self._nodes.items():
            if uri and uri not in index_of:
                self._collector.health.refuse("bad_address", f"{tag}: the server has no namespace {uri}")
            else:
                index = index_of[uri] if uri else node.NamespaceIndex
                nodes.append((tag, client.get_node(ua.NodeId(node.Identifier, index))))
        if not nodes:
            raise LookupError("the server has none of the tags' namespaces")
        return nodes

    async def _read(self, client: Any, nodes: list[tuple[str, Any]]) -> None:
        # A MaxAge of 0 would make the server go to the device for every value.
        request = ua.ReadParameters(
            MaxAge=1000 * self._table.poll_s, TimestampsToReturn=ua.TimestampsToReturn.Both
        )
        request.NodesToRead = [ua.ReadValueId(node.nodeid, ua.AttributeIds.Value) for _, node in nodes]
        results = await client.uaclient.read(request)
        collector, now = self._collector, self._collector.now()
        for (tag, _), result in zip(nodes, results, strict=True):
            quality = _quality(result.StatusCode)
            if quality == "bad" and result.StatusCode.value in _UNKNOWN_NODE:
                collector.health.refuse(
                    "bad_address", f"{tag}: the server has no node {collector.tags[tag].node}"
                )
            try:
                value = number_of(None if result.Value is None else result.Value.Value, collector.words[tag])
                time = self._time(tag, result, now) if quality == "good" else now
                collector.put(tag, value, time, quality, current=True)
            except RefusedError as refusal:
                collector.health.refuse(refusal.reason, f"{tag}: {refusal}")
                collector.put(tag, math.nan, now, "bad", current=True)

    def _time(self, tag: str, result: Any, now: datetime) -> datetime:
        """A good value is current as of its server timestamp. A switch is first given its own moment."""
        if self._table.timestamps == "arrival":
            return now
        # The protocol's own zero, which stands for none, is in 1601.
        changed, known = (
            stamp if stamp is not None and stamp.year > 1601 else None
            for stamp in (result.SourceTimestamp, result.ServerTimestamp)
        )
        if tag in self._changed and changed != self._changed[tag]:
            self._changed[tag] = changed
            known = min(filter(None, (changed, known)), default=None)
        return time_of(stamp, UTC, now) if (stamp := known or changed) else now


def _quality(status: Any) -> Quality:
    if status is None or status.is_good():
        return "good"
    return "uncertain" if status.is_uncertain() else "bad"


def _node_id(tag: str, text: str) -> tuple[str | None, Any]:
    """The namespace's URI, where the text gives one, and the node."""
    uri, _, rest = text.removeprefix("nsu=").partition(";") if text.startswith("nsu=") else (None, "", text)
    try:
        return uri, ua.NodeId.from_string(rest)
    except (ua.UaError, ValueError):
        problem = f'"{text}" is not a node ID. Write it like "ns=2;s=Tank1.Level" or "nsu=urn:plant;i=1001".'
        raise SiteKeyError(("telemetry", "tags", tag, "node"), problem) from None
