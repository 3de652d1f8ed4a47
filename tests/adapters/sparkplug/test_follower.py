from contextlib import suppress
from datetime import timedelta

from hypothesis import given
from hypothesis import strategies as st

from pumphouse.adapters.connections.live_values import RefusedError
from pumphouse.adapters.sparkplug.follower import Follower, Report
from pumphouse.adapters.sparkplug.payload import DataType, Metric, Payload, decode, signed
from tests.support import tahu

LATER = tahu.TIME + timedelta(hours=1)


def born():
    follower = Follower(
        {(None, "Tank/Level"): ["level"], ("P1", "Running"): ["pump"]}, {"level": {}, "pump": {}}
    )
    follower.take("NBIRTH", None, decode(tahu.NODE_BIRTH), tahu.TIME)
    follower.take("DBIRTH", "P1", decode(tahu.DEVICE_BIRTH), tahu.TIME)
    return follower


def test_a_devices_death_spoils_its_own_tags_alone():
    follower = born()
    follower.take("NDATA", None, decode(tahu.NODE_DATA), LATER)
    follower.take("DDATA", "P1", decode(tahu.DEVICE_DATA), LATER)
    (dead,) = follower.take("DDEATH", "P1", decode(tahu.DEVICE_DEATH), LATER)
    assert (dead.tag, dead.time, dead.quality) == ("pump", LATER, "bad")
    assert follower.in_step == [None]


def test_after_a_missed_message_or_an_unknown_alias_nothing_stands():
    for payload in (Payload((), seq=3), Payload((Metric(alias=99, value=1.0),), seq=2)):
        follower = born()
        follower.take("NDATA", None, payload, LATER)
        assert follower.needs_rebirth and not follower.in_step


def test_seq_wraps_and_counts_the_messages_of_devices_that_are_not_read():
    follower = born()
    for number in range(2, 300):
        follower.take("DDATA", "other", Payload((), seq=number % 256), LATER)
    assert not follower.needs_rebirth


def test_a_historical_value_is_delivered_but_is_not_the_present_one():
    follower = born()
    old = Metric(alias=1, value=1.0, timestamp_ms=1_767_500_000_000, is_historical=True)
    (sample,) = follower.take("NDATA", None, Payload((old,), seq=2), LATER)
    assert (sample.value, sample.time.day, sample.current) == (1.0, 4, False)


def test_a_new_birth_replaces_the_aliases():
    follower = born()
    metrics = Metric("Tank/Level", 1.0, alias=2), Metric("Flow", 5.0, alias=1)
    follower.take("NBIRTH", None, Payload(metrics, seq=0), LATER)
    data = Payload((Metric(alias=1, value=6.0), Metric(alias=2, value=2.0)), seq=1)
    assert follower.take("NDATA", None, data, LATER) == [Report("level", 2.0, LATER, "good")]


def test_a_metric_that_a_new_birth_leaves_out_is_bad():
    (gone,) = born().take("NBIRTH", None, Payload((Metric("Flow", 5.0),), seq=0), LATER)
    assert (gone.tag, gone.quality) == ("level", "bad")


def test_negative_integers_are_read_at_their_own_width_or_at_32_bits():
    assert [signed(raw, DataType.INT8) for raw in (127, 233, 2**32 - 23)] == [127, -23, -23]
    assert (signed(2**64 - 1, DataType.INT64), signed(2**32 - 1, 7)) == (-1, 2**32 - 1)


@given(
    st.integers(0, len(tahu.NODE_BIRTH)),
    st.binary(max_size=4),
    st.sampled_from(["NBIRTH", "NDATA", "NDEATH"]),
)
def test_damaged_bytes_give_samples_or_a_refusal(position, noise, kind):
    damaged = tahu.NODE_BIRTH[:position] + noise + tahu.NODE_BIRTH[position + len(noise) :]
    with suppress(RefusedError):
        found = born().take(kind, None, decode(damaged), LATER)
        assert all(isinstance(item, RefusedError) or item.tag in ("level", "pump") for item in found)
