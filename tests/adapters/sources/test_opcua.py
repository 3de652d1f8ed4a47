import math
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from pumphouse.models.errors import InputError
from pumphouse.models.records.reading import Reading
from tests.support.brokers import eventually
from tests.support.live import NOW, check, reading, site_of
from tests.support.outside import free_port

THEN = NOW - timedelta(minutes=3)
TAGS = """
level = { level = "T", unit = "cm", node = "ns=2;s=Level" }
pump = { status = "P", node = "nsu=urn:plant;s=Running" }
doubtful = { level = "T", node = "ns=2;s=Doubtful" }
failed = { level = "T", node = "ns=2;s=Failed" }
absent = { level = "T", node = "ns=2;i=404" }
"""


def site(folder, port, keys=""):
    source = f'url = "opc.tcp://127.0.0.1:{port}"\npoll = "0.05s"\n{keys}'
    return site_of(
        folder, f'[telemetry]\nsource = "plc"\n[telemetry.opcua.plc]\n{source}\n[telemetry.tags]\n{TAGS}'
    )


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("reader", "hunter2") else None


async def plant_server(port, **options):
    server = Server(**options)
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    index = await server.register_namespace("urn:plant")
    for name, value, status in [
        ("Level", 325.0, ua.StatusCodes.Good),
        ("Running", True, ua.StatusCodes.GoodLocalOverride),
        ("Doubtful", 2.0, ua.StatusCodes.UncertainLastUsableValue),
        ("Failed", 1.0, ua.StatusCodes.BadSensorFailure),
    ]:
        node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value)
        await server.write_attribute_value(
            node.nodeid, ua.DataValue(ua.Variant(value), ua.StatusCode(status), THEN, ServerTimestamp=NOW)
        )
    return server


@asynccontextmanager
async def serving(server):
    await server.start()
    try:
        yield
    finally:
        await server.stop()


async def test_values_come_with_status_and_source_time_and_again_after_a_restart(tmp_path):
    server = await plant_server(port := free_port())
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    async with reading(site(tmp_path, port), connected=False) as intake:
        assert "cannot connect to opc.tcp://" in await intake.problem("plc")
        async with serving(server):
            assert await intake.first("level") == Reading(NOW, "level", 3.25)
            assert await intake.first("pump") == Reading(THEN, "pump", 1.0)
            assert await intake.first("doubtful") == Reading(NOW, "doubtful", 2.0, "uncertain")
            assert (await intake.first("failed")).quality == "bad"
            assert math.isnan((await intake.first("absent")).value)
            assert intake.health["plc"].refused["bad_address"]
            await eventually(lambda: Reading(NOW, "pump", 1.0) in intake.readings)
            async with reading(site(tmp_path, port, 'timestamps = "arrival"'), now=THEN) as by_arrival:
                assert (await by_arrival.first("level")).time == THEN
        assert await intake.problem("plc")
        await server.write_attribute_value(ua.NodeId("Level", 2), ua.DataValue(ua.Variant(400.0)))
        async with serving(server):
            await eventually(lambda: 4.0 in intake.values("level"))


@pytest.mark.slow
async def test_a_secured_session_needs_the_pinned_server_and_the_password(tmp_path, monkeypatch):
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for name in ("server", "client"):
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.der"
        await setup_self_signed_certificate(*files, f"urn:{name}", "localhost", uses, {})
    server = await plant_server(port := free_port(), user_manager=OneUser())
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    await server.set_application_uri("urn:server")
    await server.load_certificate(tmp_path / "server.der")
    await server.load_private_key(tmp_path / "server.pem")
    user = 'username = "reader"\npassword = { env = "PLC" }\n'
    secured = f'{user}cert_file = "client.der"\nkey_file = "client.pem"\nserver_cert_file = '

    async def attempt(keys, password):
        monkeypatch.setenv("PLC", password)
        async with reading(site(tmp_path, port, keys), connected=False) as intake:
            return await eventually(lambda: intake.values("level")[:1] or intake.health["plc"].problem)

    async with serving(server):
        assert await attempt(f'{secured}"server.der"', "hunter2") == [3.25]
        assert "BadUserAccessDenied" in await attempt(f'{secured}"server.der"', "hunter3")
        assert "cannot connect" in await attempt(f'{secured}"client.der"\ntimeout = "0.5s"', "hunter2")
        assert "cannot connect" in await attempt(user, "hunter2")


@pytest.mark.parametrize(
    ("keys", "node", "message"),
    [
        ("", "Tank1.Level", "tags.a.node: .* is not a node ID"),
        ('cert_file = "c"\nkey_file = "k"', "i=1", "Add `server_cert_file`"),
        ('policy = "Basic256Sha256"', "i=1", "Add `cert_file`"),
        (
            'cert_file = "c"\nkey_file = "k"\nserver_cert_file = "s"',
            "i=1",
            "plc.cert_file: .* cannot be read",
        ),
    ],
)
def test_faults_in_the_table_are_found_before_connecting(tmp_path, keys, node, message):
    tags = f'[telemetry.tags]\na = {{ level = "T", source = "plc", node = "{node}" }}'
    with pytest.raises(InputError, match=message):
        check(tmp_path, f'[telemetry.opcua.plc]\nurl = "opc.tcp://127.0.0.1:1"\n{keys}\n{tags}')
