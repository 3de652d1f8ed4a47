"""`pumphouse audit`, on logs that no daemon wrote."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from tests.support.audit import MONDAY, plan_record, write_days
from tests.support.command import pumphouse
from tests.support.village import MODEL, SITE, write_village


@pytest.fixture
def site(tmp_path):
    write_days(tmp_path / "data" / "audit.sqlite", range(3)).close()
    return write_village(tmp_path)


def test_list_gives_plans_by_period(site):
    listed = pumphouse("audit", "list", site, "--json", "--from", "2026-01-06", "--to", "2026-01-07")
    (record,) = json.loads(listed.stdout)["records"]
    assert (record["id"], record["time"], record["status"]) == ("plan-1", "2026-01-06T00:00:00.000000Z", "ok")
    assert "2026-01-07 00:00:00 UTC" in pumphouse("audit", "list", site, "--last", "1").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "nonesuch"], 'no plan has the id "nonesuch"'),
        (["list", "--kind", "plans"], 'Did you mean "plan"'),
        (["verify", "--head", "12"], "is not a head"),
        (["export", "--log", "absent.sqlite"], "no audit log here yet"),
        (["backup", "absent/copy.sqlite"], "cannot be written"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(site, arguments, message, monkeypatch):
    monkeypatch.chdir(site.parent)
    result = pumphouse("audit", arguments[0], site, *arguments[1:])
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("spoil", [lambda raw: raw[:5000], lambda raw: b"x" * len(raw), lambda raw: b""])
def test_a_file_cut_short_or_overwritten_fails_the_check(site, spoil):
    path = site.parent / "data" / "audit.sqlite"
    path.write_bytes(spoil(path.read_bytes()))
    assert pumphouse("audit", "verify", site).returncode == 3


def test_a_plan_that_its_inputs_do_not_give_is_not_reproduced(site):
    record = replace(plan_record(5), site_text=SITE, model_text=MODEL)
    with (
        closing(write_days(site.parent / "data" / "audit.sqlite", [])) as log,
        log.transaction(MONDAY) as audit,
    ):
        audit.append("plan", record.plan.id, record.body(), record.parts())
    result = pumphouse("audit", "reproduce", site, record.plan.id)
    assert result.returncode == 3 and "came out differently" in result.stdout
