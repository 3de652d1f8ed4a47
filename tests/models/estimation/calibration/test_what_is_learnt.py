"""What a recording teaches of a plant whose true model is known, and what it must not."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from pumphouse.models.records.corrections import Corrections
from pumphouse.service.cycle.playback import calibrated
from tests.support.loop import at
from tests.support.village import MODEL
from tests.support.worn import GAUGED, RUN_STATES, misread, record, recording, worn

BOTH_RUN = MODEL.replace(
    "[STATUS]", "LINK B OPEN IF NODE TANK BELOW 2.7\nLINK B CLOSED IF NODE TANK ABOVE 3.3\n[STATUS]"
)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return record(tmp_path_factory.mktemp("sound"), (MODEL, 6))


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    return record(tmp_path_factory.mktemp("aged"), (worn(), 4))


@pytest.fixture
def learn(open_village):
    return lambda readings, *extra, site=GAUGED, **files: calibrated(
        open_village(*extra, site=site, **files).site_model, recording(readings)
    )


def flow_lps(site_model, pump=0):
    trace = site_model.existing
    flows_m3s = trace.flow_m3s[:, site_model.network.pumps[pump].link]
    return 1000 * flows_m3s[flows_m3s > 0].mean()


def assert_no_wear(site_model, within=0.025):
    model, learnt = (m.network.pumps[0].performance for m in (site_model.uncorrected, site_model))
    head_m = np.array([54.0])
    assert learnt.flow_m3s(head_m) == pytest.approx(model.flow_m3s(head_m), rel=within)
    assert learnt.power_kw(head_m) == pytest.approx(model.power_kw(head_m), rel=within)


def test_a_worn_pump_is_learnt_and_its_idle_twin_stays_unknown(learn, aged):
    site_model, findings = learn(aged)
    health = findings.pumps["A"]
    assert (health.head_ratio, health.efficiency_ratio) == pytest.approx((0.93, 0.88), abs=0.012)
    assert list(site_model.corrections.pumps) == ["A"]
    assert findings.pumps["B"].head_ratio is None
    assert {"head of pump B", "efficiency of pump B"} <= set(findings.unknown)
    assert [len(kind.members) for kind in site_model.stations[0].types] == [1, 1]
    assert len(site_model.combinations[0]) == 3


def test_wear_costs_the_energy_that_it_wastes(learn, aged):
    power = [r for r in aged if r.tag == "a_power"]
    cost_an_hour = np.mean([r.value * (0.1 if r.time.hour < 7 else 0.3) for r in power])
    assert learn(aged)[1].pumps["A"].wear_cost_per_year == pytest.approx(0.12 * cost_an_hour * 8766, rel=0.15)


def test_a_plant_that_matches_its_model_is_left_alone(learn, sound):
    site_model, findings = learn(sound)
    assert site_model.corrections == Corrections()
    assert not findings.suspect_tags


@pytest.mark.slow
def test_noise_does_not_part_true_twins(learn, tmp_path):
    plant = worn(BOTH_RUN).replace("B WELL OUT HEAD CURVE", "B WELL OUT HEAD WORN")
    readings = record(tmp_path, (plant.replace("[ENERGY]", "[ENERGY]\nPump B Efficiency LOSSY"), 4))
    site_model, _ = learn(misread(readings, "b_power", lambda kw: 1.02 * kw), model=BOTH_RUN)
    assert site_model.corrections.pumps["A"] == site_model.corrections.pumps["B"]
    assert len(site_model.stations[0].types) == 1


def test_levels_and_run_states_show_a_pumps_flow_but_not_its_efficiency(learn, aged, open_village):
    site_model, findings = learn([r for r in aged if r.tag in ("level", "a_on", "b_on")], site=RUN_STATES)
    true_lps = flow_lps(open_village(model=worn()).site_model)
    assert flow_lps(site_model.uncorrected) > 1.1 * true_lps
    assert flow_lps(site_model) == pytest.approx(true_lps, rel=0.03)
    assert findings.pumps["A"].efficiency_ratio is None


@pytest.mark.slow
def test_a_stations_one_meter_tells_its_pumps_apart(learn, tmp_path):
    site = RUN_STATES + 'main = { flow = "MAIN", unit = "L/s" }\nbill = { power = "works", unit = "kW" }\n'
    site += '[stations.works]\npumps = ["A", "B"]\n'
    _, findings = learn(record(tmp_path, (worn(BOTH_RUN), 4), site=site), site=site, model=BOTH_RUN)
    assert [findings.pumps[pump].efficiency_ratio for pump in "AB"] == pytest.approx([0.88, 1], abs=0.03)


@pytest.mark.parametrize("tags", [None, ("level", "a_on", "b_on")])
def test_a_burst_is_not_learnt_as_wear(learn, tmp_path, tags):
    readings = record(tmp_path, (MODEL, 3), (MODEL, 2, lambda faults: faults.burst_m3s.update(LOW=0.012)))
    site_model, _ = learn(
        [r for r in readings if not tags or r.tag in tags], site=RUN_STATES if tags else GAUGED
    )
    assert_no_wear(site_model)


@pytest.mark.parametrize(
    ("tag", "value"), [("a_flow", 0.028), ("a_power", 29.0), ("out", 49.0), ("level", 5.2), ("a_on", 1.0)]
)
def test_a_stuck_gauge_is_not_learnt_as_wear(learn, sound, tag, value):
    site_model, findings = learn(misread(sound, tag, lambda _: value, from_day=2))
    assert_no_wear(site_model)
    assert list(findings.suspect_tags) == [tag]


@pytest.mark.parametrize("from_day", [0, 4])
@pytest.mark.parametrize(
    ("tag", "factor"),
    [
        ("a_flow", 3.6),
        ("a_flow", 1 / 3.6),
        ("a_power", 1.341),
        ("a_power", 0.001),
        ("out", 1.422),
    ],
)
def test_a_wrong_unit_is_not_learnt_as_wear(learn, sound, tag, factor, from_day):
    site_model, findings = learn(misread(sound, tag, lambda value: factor * value, from_day))
    assert_no_wear(site_model)
    assert list(findings.suspect_tags) == [tag]


def test_a_meter_in_the_wrong_gallons_is_put_right_by_the_tank(learn, sound):
    site_model, _ = learn(misread(sound, "a_flow", lambda flow: 0.833 * flow))
    assert site_model.corrections.meter_gain["a_flow"] == pytest.approx(0.833, abs=0.02)
    assert_no_wear(site_model)


@pytest.mark.parametrize(("tag", "value"), [("a_on", 1.0), ("level", 3.3)])
def test_nor_is_a_stuck_tag_where_there_are_only_levels_and_run_states(learn, sound, tag, value):
    bare = [r for r in sound if r.tag in ("level", "a_on", "b_on")]
    site_model, findings = learn(misread(bare, tag, lambda _: value, from_day=4), site=RUN_STATES)
    assert_no_wear(site_model)
    assert list(findings.suspect_tags) == [tag]


def test_a_refitted_pump_is_noticed_within_two_days(learn, tmp_path):
    site_model, findings = learn(record(tmp_path, (worn(), 6), (MODEL, 2)))
    assert_no_wear(site_model)
    assert abs(findings.pumps["A"].changed - at(days=6)) < timedelta(hours=12)


def test_corrections_are_bounded(learn, tmp_path):
    trimmed = worn(head=1, efficiency=1).replace("WORN 35", "WORN 18")
    learnt = learn(record(tmp_path, (trimmed, 2)))[0].corrections.pumps["A"]
    assert 0.7 <= learnt.flow < 0.8 and learnt.head >= 0.7


def test_a_gauges_offset_is_told_from_the_pumps_head(learn, sound):
    site_model, _ = learn(misread(sound, "out", lambda m: m - 1.5))
    assert site_model.corrections.gauge_offset_m["out"] == pytest.approx(-1.5, abs=0.15)
    assert_no_wear(site_model)


@pytest.mark.slow
def test_a_prvs_offset_is_learnt(learn, tmp_path):
    model = MODEL.replace("LOW 10 8 DAY", "LOW 10 8 DAY\nCUT 12 0\nFAR 5 3 DAY").replace(
        "P2 HIGH LOW 500 200 120",
        "P2 CUT LOW 500 200 120\nP3 LOW FAR 300 150 120\n[VALVES]\nV HIGH CUT 200 PRV 25",
    )
    site = GAUGED + 'cut = { pressure = "CUT", unit = "m" }\nfar = { pressure = "FAR", unit = "m" }\n'
    readings = record(tmp_path, (model.replace("PRV 25", "PRV 23"), 2), site=site)
    site_model, _ = learn(readings, site=site, model=model)
    assert site_model.corrections.prv_offset_m["V"] == pytest.approx(-2, abs=0.2)
    far, pressures = site_model.network.node_index["FAR"], site_model.uncorrected.existing.pressure_m
    assert site_model.existing.pressure_m[0, far] == pytest.approx(pressures[0, far] - 2, abs=0.2)


@pytest.mark.parametrize(
    ("law", "new", "old"), [("H-W", "120", "95"), ("D-W", "0.1", "1.5"), ("C-M", "0.011", "0.014")]
)
@pytest.mark.slow
def test_roughness_is_learnt_under_each_friction_law(learn, tmp_path, open_village, law, new, old):
    model = MODEL.replace("Units LPS", f"Units LPS\nHeadloss {law}").replace("500 200", "2000 150")
    plant, model = (model.replace(" 120\n", f" {roughness}\n") for roughness in (old, new))
    site_model, _ = learn(record(tmp_path, (plant, 2)), model=model)
    network = site_model.network

    def lost_m(found):
        return np.ptp(found.existing.pressure_m[:, network.node_index["LOW"]] - found.existing.level_m[:, 0])

    true_m = lost_m(open_village(model=plant).site_model)
    assert lost_m(site_model.uncorrected) < 0.7 * true_m
    assert lost_m(site_model) == pytest.approx(true_m, rel=0.12)


@pytest.mark.slow
def test_a_pump_with_no_tag_is_not_taken_for_wear_in_its_neighbour(learn, tmp_path):
    site = "\n".join(line for line in GAUGED.split("\n") if not line.startswith("b_"))
    _, findings = learn(record(tmp_path, (worn(BOTH_RUN), 3), site=site), site=site, model=BOTH_RUN)
    assert findings.pumps["A"].head_ratio == pytest.approx(0.93, abs=0.015)
    assert findings.pumps["B"].head_ratio is None


def test_a_constant_power_pump_is_learnt(learn, tmp_path):
    model = MODEL.replace("HEAD CURVE", "POWER 18")
    site_model, _ = learn(record(tmp_path, (model.replace("POWER 18", "POWER 16.2"), 2)), model=model)
    assert site_model.network.pumps[0].performance.water_power_kw == pytest.approx(16.2, rel=0.02)


@pytest.mark.slow
def test_a_pump_run_below_full_speed_is_not_taken_for_worn(learn, tmp_path):
    model = MODEL.replace("LINK A OPEN IF", "LINK A 0.95 IF").replace("B Closed", "B Closed\nA Closed")
    readings = record(tmp_path, (model, 3))
    assert_no_wear(learn(readings, "[pumps.A]\nspeed = [0.8, 1]", model=model)[0])
    at_speed = misread(record(tmp_path, (worn(model, head=0.96), 3)), "a_on", lambda on: 0.95 * on)
    health = learn(at_speed, "[pumps.A]\nspeed = [0.8, 1]", model=model)[1].pumps["A"]
    assert health.head_ratio == pytest.approx(0.96, abs=0.012)


def test_readings_sent_only_on_change_or_inverted_teach_the_same(learn, aged):
    last = {}
    changes = [r for r in aged if last.get(r.tag) != r.value and not last.update({r.tag: r.value})]
    stopped = [replace(r, value=1 - r.value) if r.tag == "a_on" else r for r in changes]
    site = GAUGED.replace('status = "A"', 'status = "A", inverted = true')
    health = learn(stopped, site=site)[1].pumps["A"]
    assert (health.head_ratio, health.efficiency_ratio) == pytest.approx((0.93, 0.88), abs=0.012)


def test_less_doubt_is_left_with_more_gauges(learn, aged):
    gauged = learn(aged)[1]
    bare = learn([r for r in aged if r.tag in ("level", "a_on", "b_on")], site=RUN_STATES)[1]
    assert gauged.level_error_m_per_h["TANK"] < bare.level_error_m_per_h["TANK"]
    assert 0.03 < gauged.pressure_error_m["LOW"] < 0.15
