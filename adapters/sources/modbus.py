"""Polls a Modbus TCP device, with the four read functions and no others."""

import logging
import math

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from ...models.site.sources import ModbusSource
from .registers import Block, blocks_of
from .source import Collector

_ILLEGAL_ADDRESS = 2
# A gateway's own replies, for a device that it cannot reach.
_UNREACHABLE = (10, 11)


class ModbusReader:
    def __init__(self, table: ModbusSource, collector: Collector):
        self._table, self._collector, self._at = table, collector, table.endpoint
        self._blocks: dict[int, list[Block]] = {}
        for block in blocks_of(table, collector.tags):
            self._blocks.setdefault(block.first.device_id, []).append(block)
        # The devices that did not answer when last asked, the longest ago first.
        self._silent: list[int] = []
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    async def run(self) -> None:
        at, timeout_s = self._at, self._table.timeout_s
        client = AsyncModbusTcpClient(at.host, port=at.port, timeout=timeout_s, retries=0, reconnect_delay=0)
        try:
            while True:
                await self._poll(client)
                self._collector.health.up()
                await self._collector.pause(self._table.poll_s)
        finally:
            client.close()

    async def _poll(self, client: AsyncModbusTcpClient) -> None:
        """Behind a gateway, each silent device costs a timeout. So they come last, and one in each poll."""
        answering = [device_id for device_id in self._blocks if device_id not in self._silent]
        for device_id in (*answering, *self._silent[:1]):
            answered = await self._ask(client, device_id)
            self._silent = [other for other in self._silent if other != device_id]
            if not answered:
                self._silent.append(device_id)
                self._collector.health.refuse("no_answer", f"device {device_id} does not answer")
        if len(self._silent) == len(self._blocks):
            raise TimeoutError(f"{self._table.url} gave no answer in {self._table.timeout_s:g} s")

    async def _ask(self, client: AsyncModbusTcpClient, device_id: int) -> bool:
        # Many devices hang up on an idle connection, and pymodbus does so after several silences.
        if not client.connected and not await client.connect():
            raise ConnectionError(f"cannot connect to {self._table.url}")
        try:
            for block in self._blocks[device_id]:
                await self._read(client, block)
        except (ModbusIOException, TimeoutError):
            return False
        return True

    async def _read(self, client: AsyncModbusTcpClient, block: Block) -> None:
        first, collector = block.first, self._collector
        read = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[first.table]
        reply = await read(first.address, count=block.count, device_id=first.device_id)
        words = reply.bits if first.table in ("coil", "discrete") else reply.registers
        now = collector.now()
        if not reply.isError() and len(words) >= block.count:
            for tag, value in block.values(words):
                collector.put(tag, value, now, current=True, device=first.device_id)
        elif reply.exception_code in _UNREACHABLE:
            raise TimeoutError
        elif reply.exception_code == _ILLEGAL_ADDRESS and len(block.points) > 1:
            for point in block.points:
                await self._read(client, Block([point], point.count))
        else:
            for point in block.points:
                collector.put(point.tag, math.nan, now, "bad", current=True, device=first.device_id)
            hint = (
                "; registers count from 0, so 40001 is 0" if reply.exception_code == _ILLEGAL_ADDRESS else ""
            )
            detail = (
                f"{first.tag}: {first.table} {first.address} gives exception {reply.exception_code}{hint}"
            )
            collector.health.refuse("bad_address", detail)
