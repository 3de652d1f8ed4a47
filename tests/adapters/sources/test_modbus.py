import asyncio
import math
from contextlib import asynccontextmanager, closing, suppress

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pumphouse.adapters.sources.registers import blocks_of
from tests.support.brokers import eventually
from tests.support.live import NOW, reading, site_of
from tests.support.outside import free_port

# 123.456 as an IEEE 754 single is 42F6 E979.
HOLDING = [0x42F6, 0xE979, 0xE979, 0x42F6, 0xFFFE, 0b0100, 0x7FC0, 0x0000, 0x0001, 0x0002]


def site(folder, port, tags, keys=""):
    source = f'url = "modbus://127.0.0.1:{port}"\npoll = "0.05s"\n{keys}'
    return site_of(
        folder, f'[telemetry]\nsource = "plc"\n[telemetry.modbus.plc]\n{source}\n[telemetry.tags]\n{tags}'
    )


@asynccontextmanager
async def plc(port):
    """Yields the function codes that it is asked for."""
    functions = set()

    def note(sending, pdu):
        if not sending:
            functions.add(pdu.function_code)
        return pdu

    def device(number, holding):
        bits = (
            [SimData(0, values=[first, not first] * 8, datatype=DataType.BITS)] for first in (False, True)
        )
        words = ([SimData(0, values=values, datatype=DataType.REGISTERS)] for values in (holding, [12_000]))
        return SimDevice(number, (*bits, *words))

    devices = [device(1, HOLDING), device(2, [77])]
    server = ModbusTcpServer(devices, address=("127.0.0.1", port), trace_pdu=note)
    await server.serve_forever(background=True)
    try:
        yield functions
    finally:
        await server.shutdown()


async def test_types_word_orders_bits_and_scaling_by_reads_alone(tmp_path):
    tags = """
    high = { level = "T", register = 0, type = "float32" }
    low = { level = "T", register = 2, type = "float32", word_order = "low first" }
    signed = { flow = "P", unit = "L/s", register = 4, type = "int16" }
    unsigned = { level = "T", register = 4 }
    bit = { status = "P", register = 5, bit = 2 }
    long = { level = "T", register = 8, type = "uint32" }
    loop = { level = "T", register = 0, table = "input", scale = 0.0005, offset = -2 }
    coil = { status = "P", register = 1, table = "coil" }
    contact = { status = "P", register = 1, table = "discrete" }
    second = { level = "T", register = 0, device_id = 2 }
    """
    async with plc(port := free_port()) as functions, reading(site(tmp_path, port, tags)) as intake:
        assert {(r.time, r.quality) for r in intake.readings} == {(NOW, "good")}
    expected = {
        "high": 123.456,
        "low": 123.456,
        "signed": -0.002,
        "unsigned": 65_534,
        "bit": 1,
        "long": 65_538,
    }
    expected |= {"loop": 4, "coil": 1, "contact": 0, "second": 77}
    assert {r.tag: r.value for r in intake.readings} == pytest.approx(expected)
    assert functions == {1, 2, 3, 4}


async def test_a_missing_register_or_a_nan_is_bad_and_spoils_no_neighbour(tmp_path):
    tags = """
    nan = { level = "T", register = 6, type = "float32" }
    last = { level = "T", register = 9 }
    beyond = { level = "T", register = 10 }
    """
    async with plc(port := free_port()), reading(site(tmp_path, port, tags)) as intake:
        assert (await intake.first("last")).value == 2
        for tag in ("nan", "beyond"):
            assert math.isnan(intake.of(tag)[0].value) and intake.of(tag)[0].quality == "bad"
        assert intake.health["plc"].refused["bad_address"]


async def test_it_waits_for_a_device_that_is_down_and_comes_back_after_a_restart(tmp_path):
    port = free_port()
    town = site(tmp_path, port, 'a = { level = "T", register = 9 }', 'timeout = "1s"')
    async with reading(town, connected=False) as intake:
        for _ in range(2):
            assert await intake.problem("plc")
            intake.readings.clear()
            async with plc(port):
                await eventually(lambda: intake.values("a") and intake.health["plc"].connected)


async def test_a_device_that_never_answers_gives_no_readings(tmp_path):
    accepted = []
    async with await asyncio.start_server(
        lambda _, writer: accepted.append(writer), "127.0.0.1", 0
    ) as server:
        port = server.sockets[0].getsockname()[1]
        town = site(tmp_path, port, 'a = { level = "T", register = 0 }', 'timeout = "0.1s"')
        async with reading(town, connected=False) as intake:
            await eventually(
                lambda: len(accepted) > 1 and "no answer" in (intake.health["plc"].problem or "")
            )
        for writer in accepted:
            writer.close()
    assert not intake.readings


def test_neighbours_share_a_request_up_to_the_protocols_limit(tmp_path):
    tags = "".join(
        f't{n} = {{ level = "T", register = {n}, type = "float32" }}\n' for n in [*range(0, 130, 2), 200]
    )
    telemetry = site(tmp_path, 1, tags).telemetry
    blocks = blocks_of(telemetry.modbus["plc"], telemetry.tags)
    assert [(block.first.address, block.count) for block in blocks] == [(0, 124), (124, 6), (200, 2)]


async def test_a_device_that_hangs_up_between_polls_is_not_down(tmp_path):
    async def answer_once(reader, writer):
        request = await reader.readexactly(12)
        writer.write(request[:4] + bytes([0, 5, 1, 3, 2, 0, 7]))
        writer.close()

    async with await asyncio.start_server(answer_once, "127.0.0.1", 0) as server:
        town = site(tmp_path, server.sockets[0].getsockname()[1], 'a = { level = "T", register = 0 }')
        async with reading(town) as intake:
            await eventually(lambda: intake.values("a")[:3] == [7, 7, 7])
            assert intake.health["plc"].connections == 1


@pytest.mark.parametrize("gateway_replies", [False, True])
async def test_silent_devices_behind_a_gateway_do_not_starve_a_healthy_one(tmp_path, gateway_replies):
    asked = []

    async def gateway(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError), closing(writer):
            while request := await reader.readexactly(12):
                asked.append(device := request[6])
                if device == 9:
                    writer.write(request[:4] + bytes([0, 5, 9, 3, 2, 0, 7]))
                elif gateway_replies:
                    writer.write(request[:4] + bytes([0, 3, device, 0x83, 11]))

    tags = "".join(f't{n} = {{ level = "T", register = 0, device_id = {n} }}\n' for n in range(1, 10))
    async with await asyncio.start_server(gateway, "127.0.0.1", 0) as server:
        town = site(tmp_path, server.sockets[0].getsockname()[1], tags, 'timeout = "0.2s"')
        async with reading(town) as intake:
            await eventually(lambda: len(intake.values("t9")) >= 4)
    assert asked[:14] == [*range(1, 10), 9, 1, 9, 2, 9]
    assert {(r.tag, r.source) for r in intake.readings} == {("t9", "plc/9")}
