import json
import math
from contextlib import suppress
from datetime import UTC, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.adapters.connections.live_values import RefusedError
from pumphouse.adapters.mqtt.limits import MAX_NESTING, MAX_PAYLOAD_BYTES
from pumphouse.adapters.mqtt.payloads import Place, Sample, parse_prices, parse_telemetry
from pumphouse.adapters.mqtt.subscriber import RateLimit
from pumphouse.adapters.mqtt.topics import escape
from pumphouse.models.site.addresses import path_steps
from tests.support.live import NOW

KEYS = st.sampled_from(["value", "time", "quality", "price", "prices", "id", "a"])
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just(NOW.isoformat()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner),
)


def read(payload, path=""):
    (sample,) = parse_telemetry(payload, [Place("t", path_steps(path))], UTC, NOW)
    return sample


@pytest.mark.parametrize("payload", [b"3.2", b" +3.2\n", b'"3.2"', b'\xef\xbb\xbf{"value": 3.2}', b"3.2\0"])
def test_a_bare_number_has_no_time_and_is_good(payload):
    assert read(payload) == Sample("t", 3.2, None, "good")


def test_the_contracts_form():
    payload = b'{"value": true, "time": "2026-01-05T08:00:00+01:00", "quality": "uncertain", "unit": "m"}'
    assert read(payload) == Sample("t", 1.0, NOW, "uncertain")


@pytest.mark.parametrize("payload", [b"NaN", b"null", b"1e999", b"9" * 5000, b'{"value": "Bad Input"}'])
def test_a_value_that_is_no_number_is_nan(payload):
    assert math.isnan(read(payload).value)


@pytest.mark.parametrize(
    "path", ["d.tanks[1].v", "$.d.tanks[-1].v", "d.tanks[id=T.2].v", "d.tanks[n=2].v", 'd["a.b"]', "d.whole"]
)
def test_a_path_finds_its_value_and_the_messages_time(path):
    tanks = [{"id": "T1", "n": 1, "v": 1}, {"id": "T.2", "n": 2, "v": 7}]
    message = {"time": NOW.isoformat(), "d": {"tanks": tanks, "a.b": 7, "whole": {"value": 7}}}
    assert read(json.dumps(message).encode(), path) == Sample("t", 7.0, NOW, "good")


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"3,2", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b'{"level": 3}', "no_value"),
        (b"[3]", "no_value"),
        (b" " * MAX_PAYLOAD_BYTES + b"3", "too_large"),
        (b"[" * 100_000, "too_deep"),
        (b'{"value": 3, "x": ' + b"[" * MAX_NESTING + b"]" * MAX_NESTING + b"}", "too_deep"),
    ],
    ids=lambda case: str(case[:12]),
)
def test_a_message_that_cannot_be_read_says_why(payload, reason):
    with pytest.raises(RefusedError) as refusal:
        read(payload)
    assert refusal.value.reason == reason


def test_nesting_up_to_the_limit_is_read():
    inner = b"[" * (MAX_NESTING - 1) + b"]" * (MAX_NESTING - 1)
    assert read(b'{"value": 3, "y": [], "x": ' + inner + b"}").value == 3


def test_a_time_that_cannot_be_read_is_not_taken_for_now():
    assert read(b'{"value": 3, "time": "yesterday"}').reason == "bad_time"
    (sample,) = parse_telemetry(b'{"value": 3}', [Place("t", time=("ts",))], UTC, NOW)
    assert sample.reason == "no_value"


def test_prices_are_sorted_and_may_be_negative():
    points = [{"time": "2026-01-05T08:00Z", "price": -0.02}, {"time": 1_767_596_400, "price": 1}]
    for document in (points, {"prices": points}):
        found = parse_prices(json.dumps(document).encode(), UTC, NOW)
        assert [(p.time, p.price) for p in found] == [(NOW, 1), (NOW + timedelta(hours=1), -0.02)]


@pytest.mark.parametrize(
    "payload",
    [
        b"0.12",
        b"[]",
        b'{"price": 0.1}',
        b'{"time": 1767596400, "price": NaN}',
        b'[{"time": 1767596400, "price": 1}, {"time": 1767596400, "price": 2}]',
    ],
)
def test_doubtful_prices_are_refused(payload):
    with pytest.raises(RefusedError):
        parse_prices(payload, UTC, NOW)


@given(st.binary() | DOCUMENTS.map(lambda document: json.dumps(document).encode()))
def test_any_bytes_give_sound_values_or_a_refusal(payload):
    with suppress(RefusedError):
        for found in parse_telemetry(payload, [Place("t"), Place("u", path_steps("a[id=1]"))], UTC, NOW):
            assert isinstance(found, RefusedError) or not math.isinf(found.value)
    with suppress(RefusedError):
        assert all(math.isfinite(point.price) for point in parse_prices(payload, UTC, NOW))


@given(st.text(), st.text())
def test_each_name_has_a_topic_level_of_its_own(one, other):
    assert not set(escape(one)) & set("+#/\0")
    assert (escape(one) == escape(other)) == (one == other)
    assert escape(escape("a/b")) != escape("a/b")


def test_the_rate_limit_allows_a_burst_and_then_its_rate():
    limit = RateLimit(per_s=10, burst=50)
    assert sum(limit.allows(100.0) for _ in range(80)) == 50
    assert sum(limit.allows(102.0) for _ in range(80)) == 20
