import json
import re
import subprocess
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.service.control_room.credentials import digest
from pumphouse.service.control_room.refusals import MOST_BODY_BYTES
from tests.support import schemas
from tests.support.brokers import wait_until
from tests.support.command import pumphouse
from tests.support.outside import program
from tests.support.room import TOKEN, RunningRoom, write_site

WELL = {"level": 3.0, "a_on": 1, "b_on": 0, "demand": 20}
BAD_SENSOR = {"b_on": {"value": 0, "quality": "bad"}}
OUT = {"pump": "B", "mode": "out of service", "duration": "30h"}
LEVEL = dict.fromkeys(OUT) | {"tank": "TANK", "level_m": 5, "by": "2026-01-05T14:00"}
ACTIONS = [
    ("POST", "alarms/acknowledge", {"id": "sensor.b_on"}),
    ("POST", "alarms/shelve", {"id": "sensor.b_on", "duration": "1h"}),
    ("POST", "alarms/unshelve", {"id": "sensor.b_on"}),
    ("POST", "alarms/acknowledge-all", {}),
    ("POST", "reload", {}),
    ("POST", "pumps/return", {"pump": "B"}),
    ("POST", "overrides", OUT),
    ("POST", "what-if", OUT),
    ("DELETE", "overrides/any", {}),
]


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    with RunningRoom(write_site(tmp_path_factory.mktemp("room")), readings=WELL) as running:
        yield running


def actions_audited(room):
    return [(e.body["operator"], e.body["action"], e.subject) for e in room.daemon.audit.entries(["action"])]


def test_the_state_sets_each_recommendation_beside_the_newest_reading(room):
    asked = room.get("state")["setpoints"]["pumps"]["A"]
    for actual in (0, 1):
        room.send(a_on=actual)
        pump = room.get("state")["equipment"][0]
        assert (pump["element"], pump["recommended"], pump["actual"]) == ("A", asked, actual)
        assert pump["differs"] == (asked != actual)
        assert pump["why"]


def test_every_route_is_documented_and_every_document_can_be_read(room):
    manual = (Path(__file__).parents[3] / "docs/reference/api.md").read_text(encoding="utf-8")
    routes = {
        (verb.upper(), path) for path, verbs in room.get("openapi.json")["paths"].items() for verb in verbs
    }
    assert routes == set(re.findall(r"^\| `(GET|POST|DELETE) (/api/v1/[^`?]+)", manual, re.MULTILINE))
    for path in (path for verb, path in routes if verb == "GET" and not path.endswith("operator")):
        answer = room.http.get(room.url + path)
        assert answer.status_code == 200
        assert digest(TOKEN) not in answer.text
    assert len(room.get("pressures")["pressure_m"]) == len(room.get("network")["nodes"]) == 5
    # The model carries a reading to the cycle's moment, which is 0.1 mm for each second between them.
    level_m = room.daemon.snapshot.assessment.state.levels_m["TANK"]
    assert room.get("trends")["levels_m"]["TANK"][-1] == round(level_m, 6) == pytest.approx(3.0, abs=0.005)


@pytest.mark.parametrize("token", ["wrong", digest(TOKEN), None])
def test_no_action_is_taken_without_an_operators_token(room, token):
    before = actions_audited(room)
    for method, path, body in ACTIONS:
        answer = (
            room.act(path, method, token, **body) if token else room.http.request(method, path, json=body)
        )
        assert answer.status_code == 401
    assert actions_audited(room) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pump": "b"}, 'Did you mean "B"?'),
        ({"mode": "off"}, "'out of service' or 'forced on'"),
        ({"duration": 4}, "has no unit"),
        ({"duration": "0s"}, "duration"),
        ({"duration": "999999999d"}, "duration"),
        ({"begin": "tomorrow"}, "begin: it is not a time"),
        ({"begin": "0001-01-01T00:00"}, "more than a year"),
        ({"until": "never"}, "until"),
        ({"duration": None}, "duration: it is missing"),
        ({"mode": "held"}, "mode: for a pump"),
        ({"valve": "V"}, "exactly one"),
        ({"pump": None, "mode": None, "valve": "V", "setting": 30}, 'do not set a valve "V"'),
        ({"pump": None, "mode": None, "valve": "V", "setting": "ajar"}, "setting: give"),
        (LEVEL | {"level_m": 6.5}, "between 0.90 m and 6.00 m"),
        (LEVEL | {"tank": "Tank"}, 'Did you mean "TANK"?'),
        (LEVEL | {"by": "2026-01-05T07:00"}, "by: that time has passed"),
        (LEVEL | {"setting": 3}, "setting: a tank takes"),
    ],
)
def test_a_bad_override_is_refused_with_the_mend(room, change, words):
    answer = room.act("overrides", **OUT | change)
    assert answer.status_code == 400
    assert words in answer.json()["error"]
    assert room.get("overrides") == {"overrides": []}


def post(room, path, content):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    return room.http.post(path, content=content, headers=headers)


def test_large_and_malformed_requests_are_refused(room):
    large = json.dumps(OUT | {"reason": "x" * MOST_BODY_BYTES}).encode()
    assert post(room, "overrides", large).status_code == 413
    assert post(room, "overrides", iter([large[:9000], large[9000:]])).status_code == 413
    for content in (b"[" * 9000, b"", b"\xff", b"[]", rb'{"\ud800": 1}', rb'{"id": "\ud800"}'):
        answer = post(room, "alarms/acknowledge", content)
        assert (answer.status_code, list(answer.json())) == (400, ["error"])


@given(st.dictionaries(st.sampled_from(["id", "duration", "reason"]), st.none() | st.floats() | st.text()))
def test_no_request_is_a_server_error(room, body):
    assert post(room, "alarms/shelve", json.dumps(body)).status_code in (400, 404)


def test_a_what_if_changes_nothing(room):
    result = room.act("what-if", **OUT | {"pump": "A"}).raise_for_status().json()
    tried = result["what_if"]
    assert {step["pumps"]["A"] for step in tried["plan"]["steps"]} == {0}
    assert [spell["why"] for spell in tried["spells"] if spell["element"] == "A"] == ["is out of service"]
    assert result["current"]["plan"]["id"] != tried["plan"]["id"]
    assert tried["plan"]["id"] not in {plan["id"] for plan in room.scada.json(room.topics.plan)}
    assert room.get("overrides") == {"overrides": []}
    assert actions_audited(room)[-1] == ("ana", "what-if", "A")


def test_a_level_is_asked_for_by_a_time(room):
    ruling = room.act("overrides", **LEVEL).raise_for_status().json()
    assert (ruling["mode"], ruling["end"], "pump" in ruling) == ("at least", "2026-01-05T14:00:00Z", False)
    room.cycle(**WELL)
    request = room.daemon.snapshot.assessment.request.model_copy(update={"work": 20})
    room.act(f"overrides/{ruling['id']}", "DELETE").raise_for_status()
    assert room.daemon.cycles.loaded.planner.plan(request).outlook.levels_m["TANK"][6] >= 5
    actions = [action["text"] for action in room.get("shift")["actions"]]
    assert "ana: override TANK, a level of 5.00 m by Mon 14:00" in actions


def test_acknowledging_all_leaves_an_alarm_that_was_not_named_and_the_shift_report_has_both(room):
    room.cycle(**WELL | BAD_SENSOR | {"demand": {"value": 1, "quality": "bad"}})
    answered = room.act("alarms/acknowledge-all", ids=["sensor.demand", "gone"]).json()["alarms"]
    assert [(alarm["id"], alarm["state"]) for alarm in answered] == [("sensor.demand", "acknowledged")]
    assert room.alarms()["sensor.b_on"]["state"] == "unacknowledged"
    reported = {alarm["id"]: alarm["operator"] for alarm in room.get("shift")["alarms"]}
    assert (reported["sensor.demand"], reported["sensor.b_on"]) == ("ana", None)
    room.cycle(**WELL)
    room.act("alarms/acknowledge-all").raise_for_status()
    assert not [name for name, alarm in room.alarms().items() if alarm["state"].endswith("unacknowledged")]


@pytest.mark.parametrize(
    "path",
    [
        "trends?from=soon",
        "trends?from=2026-01-06&to=2026-01-05",
        "shift?to=0001-01-01",
        "shift?from=2025-12-01",
    ],
)
def test_a_period_that_makes_no_sense_is_refused(room, path):
    answer = room.http.get(path)
    assert answer.status_code == 400 and re.match("from: |to: ", answer.json()["error"])


def test_an_alarm_reaches_mqtt_the_metrics_the_page_and_the_audit_log(room):
    room.cycle(**WELL | BAD_SENSOR)
    alarm = room.alarms()["sensor.b_on"]
    assert room.get("state")["alarms"].count(alarm) == 1
    wait_until(lambda: room.scada.json(room.topics.alarm("sensor.b_on"))[-1:] == [alarm])
    assert next(room.daemon.audit.entries(["alarm"], subject="sensor.b_on", last=1)).body == alarm
    metrics = room.http.get(f"{room.url}/metrics").text
    assert (
        'pumphouse_alarm{id="sensor.b_on",kind="sensor",priority="low",state="unacknowledged"} 1' in metrics
    )


def test_the_metrics_pass_promtool(room):
    metrics = room.http.get(f"{room.url}/metrics").text
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=metrics, capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stderr


def test_real_messages_keep_to_the_published_schemas(room):
    room.cycle(**WELL | BAD_SENSOR)
    kinds = {"setpoints", "plan", "status", "alarm", "telemetry"}

    def kind_of(message):
        return message.topic.split("/")[2].replace("alarms", "alarm")

    wait_until(lambda: set(map(kind_of, room.scada.messages)) == kinds)
    for message in list(room.scada.messages):
        schemas.validator(kind_of(message)).validate(json.loads(message.payload))
    assert not schemas.validator("setpoints").is_valid(
        room.scada.json(room.topics.setpoints)[0] | {"status": "fine"}
    )


@pytest.mark.parametrize("name", schemas.RECORDS)
def test_the_published_schemas_are_up_to_date(name):
    assert schemas.published(name) == schemas.generated(name), "run python -m tests.support.schemas"


def test_a_log_that_cannot_be_written_raises_an_alarm_and_refuses_actions(room):
    topic, log = room.topics.alarm("audit"), room.daemon.audit.path
    away = log.rename(log.with_name("away"))
    try:
        assert room.act("overrides", **OUT).status_code == 503
        assert wait_until(lambda: room.scada.json(topic))[0]["state"] == "unacknowledged"
        assert room.get("overrides") == {"overrides": []}
    finally:
        away.rename(log)
    room.cycle(**WELL)
    wait_until(lambda: not room.scada.json(topic)[-1]["active"])
    assert [entry.body["active"] for entry in room.daemon.audit.entries(["alarm"], subject="audit")] == [
        True,
        False,
    ]


def test_actions_are_audited_cause_a_new_plan_and_survive_a_restart(tmp_path):
    site = write_site(tmp_path)
    with RunningRoom(site, readings=WELL | BAD_SENSOR | {"demand": {"value": 1, "quality": "bad"}}) as room:
        assert room.act("alarms/acknowledge", id="sensor.b_on").json()["state"] == "acknowledged"
        assert (
            room.act("alarms/shelve", id="sensor.demand", duration="2h", reason="new meter").json()["state"]
            == "shelved"
        )
        ruling = room.act("overrides", **OUT | {"mode": "forced on", "duration": "1h"}).json()
        assert room.act(f"overrides/{ruling['id']}", "DELETE").json() == ruling
        ruling = room.act("overrides", **OUT | {"pump": "A", "reason": "new seal"}).json()
        assert datetime.fromisoformat(ruling["end"]) - datetime.fromisoformat(ruling["begin"]) == timedelta(
            hours=30
        )
        assert "End that override first" in room.act("overrides", **OUT | {"pump": "A"}).json()["error"]
        wait_until(lambda: "is out of service" in [spell["why"] for spell in room.get("plan")["spells"]])
        trends = room.get("trends")
    with RunningRoom(site) as room:
        assert room.get("overrides") == {"overrides": [ruling]}
        assert room.get("trends")["time"][0] == trends["time"][0]
        alarms = room.alarms()
        assert (alarms["sensor.b_on"]["state"], alarms["sensor.demand"]["state"]) == (
            "acknowledged",
            "shelved",
        )
        assert alarms["sensor.demand"]["shelved_reason"] == "new meter"
        room.cycle(**WELL)
        assert {step["pumps"]["A"] for step in room.get("plan")["plan"]["steps"]} == {0}
        assert actions_audited(room) == [
            ("ana", "acknowledge", "sensor.b_on"),
            ("ana", "shelve", "sensor.demand"),
            ("ana", "override", "B"),
            ("ana", "release", "B"),
            ("ana", "override", "A"),
        ]


def test_with_no_operator_actions_are_refused_until_the_command_has_made_one(tmp_path):
    site, made = write_site(tmp_path, extra=""), pumphouse("operator", 'Zoë "nights"')
    token = made.stderr.split()[-1]
    assert token not in made.stdout
    assert list(tomllib.loads(made.stdout)["control_room"]["operators"]) == ['Zoë "nights"']
    with RunningRoom(site) as room:
        refused = room.act("overrides", token=token, **OUT)
        assert refused.status_code == 403
        assert "pumphouse operator NAME" in refused.json()["error"]
        site.write_text(site.read_text() + made.stdout, encoding="utf-8")
        room.run(room.daemon.reload())
        assert room.act("operator", "GET", token).json() == {"operator": 'Zoë "nights"'}
