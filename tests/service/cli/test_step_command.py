import json
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.service import api
from pumphouse.service.cycle.step_lines import read_line
from pumphouse.service.cycle.stepper import step_value
from tests.support.command import PUMPHOUSE
from tests.support.loop import MONDAY, at
from tests.support.village import SITE, write_village

READINGS = {"level": 3.0, "a_on": 1, "b_on": 0, "demand": 10.0}


@pytest.fixture
def stepper(tmp_path):
    with api.Stepper(write_village(tmp_path), work=10) as service:
        yield service


def test_a_cycle_runs_at_the_first_step_on_or_after_each_multiple_of_the_interval(stepper):
    results = [stepper.step(at(minutes=m), READINGS) for m in (2, 10, 17, 29, 30)]
    assert [r.plan and r.plan.start for r in results] == [at(minutes=2), None, at(minutes=17), None, at(0.5)]
    assert [r.setpoints.sequence for r in results] == [1, 1, 2, 2, 3]
    assert results[3].setpoints.id == results[2].plan.id


def test_a_lost_pump_is_planned_around_at_once_on_readings_sent_only_when_they_change(tmp_path):
    site = SITE + 'fault = { available = "A", inverted = true }\nb_flow = { flow = "B", unit = "L/s" }\n'
    path = write_village(tmp_path, '[service]\ninterval = "1h"', site)
    with api.Stepper(path, work=10) as service:
        service.step(MONDAY, READINGS | {"fault": 0, "b_flow": 0}, advise=False)
        assert service.step(at(3), {"level": 3.2, "demand": 11}).plan.status == "ok"
        assert service.step(at(3, minutes=5), {}).plan is None
        setpoints, plan = service.step(at(3, minutes=10), {"fault": 1})
        assert (setpoints.id, {step.pumps["A"] for step in plan.steps}) == (plan.id, {0})
        assert service.step(at(3, minutes=15), {}).plan is None
        assert service.step(at(3, minutes=20), {"fault": 0}).plan


def test_values_are_in_each_tags_unit(stepper):
    plan = stepper.step(MONDAY, READINGS | {"demand": np.float32(12), "a_on": np.int64(1)}).plan
    assert plan.outlook.levels_m["TANK"][0] == pytest.approx(3)
    assert plan.outlook.demand_m3s[0] == pytest.approx(0.012, rel=0.01)


def test_without_advise_it_only_listens_and_withdraws_its_advice(stepper):
    assert stepper.step(MONDAY, READINGS, advise=False) == (None, None)
    assert stepper.step(at(minutes=5), READINGS) == (None, None)
    assert stepper.step(at(minutes=15), READINGS).setpoints.status == "ok"
    assert stepper.step(at(minutes=20), READINGS, advise=False) == (None, None)
    assert stepper.step(at(minutes=25), READINGS) == (None, None)


def test_a_step_that_is_refused_changes_nothing(stepper):
    stepper.step(MONDAY, READINGS)
    with pytest.raises(api.InputError, match="Times must rise"):
        stepper.step(MONDAY, READINGS)
    with pytest.raises(api.InputError, match=r'no tag "levle"\. Did you mean "level"'):
        stepper.step(at(1), {"levle": 3})
    with pytest.raises(api.InputError, match="level is 'high'"):
        stepper.step(at(1), {"level": "high"})
    assert stepper.step(at(0.25), READINGS).plan.status == "ok"


def test_the_command_answers_each_line_at_once_and_leaves_no_files(tmp_path):
    site = write_village(tmp_path)
    command = [*PUMPHOUSE, "step", site, "--work", "10"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes, text=True, cwd=tmp_path) as service:

        def ask(line):
            print(line, file=service.stdin, flush=True)
            return service.stdout.readline()

        answer = json.loads(ask(json.dumps({"time": "2026-01-05T00:00:00Z", "readings": READINGS})))
        assert answer["setpoints"]["schema"] == "pumphouse.setpoints/1"
        assert answer["setpoints"]["pumps"] == answer["plan"]["steps"][0]["pumps"]
        assert ask("{oops") == ""
        assert "standard input, line 2: this is not a JSON object" in service.stderr.read()
    assert service.returncode == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["site.toml", "village.inp"]


_ANY = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just("2026-01-05T07:00"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


@given(st.binary() | st.dictionaries(st.sampled_from(["time", "readings", "advise"]), _ANY).map(json.dumps))
def test_any_line_is_read_or_refused_with_a_message(raw):
    try:
        time, readings, advise = read_line(raw, MONDAY.tzinfo)
        values = {tag: step_value(tag, given, {}) for tag, given in readings.items()}
    except api.InputError as error:
        assert error.message.endswith((".", "?"))
    else:
        assert time.tzinfo and isinstance(advise, bool) and all(isinstance(v, float) for v in values.values())


def test_a_word_keeps_its_meaning_on_an_inverted_tag(tmp_path):
    path = write_village(tmp_path, site=SITE + 'fault = { available = "A", inverted = true }\n')
    with api.Stepper(path, work=10) as service:
        plan = service.step(MONDAY, READINGS | {"a_on": "Stopped", "fault": "Fault"}).plan
        assert {step.pumps["A"] for step in plan.steps} == {0}
        with pytest.raises(api.InputError, match="level is 'OFF'"):
            service.step(at(1), {"level": "OFF"})
