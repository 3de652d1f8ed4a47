import pytest

from pumphouse.models.site.mqtt import Mqtt
from pumphouse.models.site.service import Service


@pytest.mark.parametrize(
    ("text", "address"), [(" LocalHost:0", ("localhost", 0)), ("[::1]:65535", ("::1", 65_535))]
)
def test_both_servers_read_an_address_alike(text, address):
    assert Service(http=text).http_address == Mqtt(listen=text).listen_at == address


@pytest.mark.parametrize("text", ["", "::1", "localhost:65536", "localhost:port", "mqtt://localhost:1883"])
def test_both_servers_refuse_what_is_no_address(text):
    for table, key in ((Service, "http"), (Mqtt, "listen")):
        with pytest.raises(ValueError, match="a host and a port"):
            table(**{key: text})


def test_the_page_has_a_usual_host_and_the_broker_a_usual_port():
    assert Service(http=":81").http_address == ("127.0.0.1", 81)
    assert Mqtt(listen="localhost").listen_at == ("localhost", 1883)
