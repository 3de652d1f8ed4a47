"""Tokens, the site's reverse proxy, and a page that is closed to strangers."""

import mimetypes
import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from pumphouse.adapters.config.site_file import SiteFile
from pumphouse.models.errors import InputError
from pumphouse.models.site.control_room import Operator, Proxy
from pumphouse.service.control_room.credentials import digest
from tests.support.command import pumphouse
from tests.support.room import OPERATOR, TOKEN, RunningRoom, write_site

JSON = {"Content-Type": "application/json"}
CLOSED = f"""
[control_room]
sign_in_to_read = true
{OPERATOR}
[control_room.operators.scraper]
token_sha256 = "{digest("reads")}"
read_only = true
expires = 2026-01-06
[control_room.operators.gone]
token_sha256 = "{digest("old")}"
expires = 2026-01-05T07:59:00
[control_room.proxy]
header = "X-Remote-User"
addresses = ["127.0.0.1"]
operators = ["zoë"]
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("room"), CLOSED)


@pytest.fixture(scope="module")
def room(site):
    with RunningRoom(site) as running:
        yield running


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def named(*users):
    return [("X-Remote-User", user.encode()) for user in users]


def test_a_stranger_learns_only_whether_the_service_is_well(room):
    paths = [path for path, verbs in room.get("openapi.json")["paths"].items() if "get" in verbs]
    for path in (*paths, "/metrics"):
        assert room.http.get(room.url + path).status_code == 401
        assert room.http.get(room.url + path, headers=bearer(TOKEN)).status_code == 200
    assert [room.http.get(room.url + path).status_code for path in ("/", "/healthz")] == [200, 200]
    unready = room.http.get(f"{room.url}/readyz")
    assert (unready.status_code, unready.json()) == (503, {"status": "failing", "reasons": []})
    assert room.http.get(f"{room.url}/readyz", headers=bearer("reads")).json()["reasons"]


def test_a_token_may_be_for_reading_and_may_expire(room):
    assert room.act("session", "GET", "reads").json() == {
        "operator": "scraper",
        "through": "token",
        "may_act": False,
        "expires": "2026-01-06T00:00:00Z",
    }
    assert room.act("alarms/acknowledge-all", token="reads").status_code == 403
    for method, path in (("GET", "state"), ("POST", "alarms/acknowledge-all")):
        refused = room.act(path, method, "old")
        assert refused.status_code == 401 and "expired" in refused.json()["error"]


def test_the_proxy_names_who_reads_and_who_acts(room):
    def act(*users, headers=JSON):
        body = '{"pump": "B", "mode": "forced on", "duration": "1h"}'
        return room.http.post("overrides", content=body, headers=[*named(*users), *headers.items()])

    assert room.http.get("state", headers=named("visitor")).status_code == 200
    assert [act(*users).status_code for users in (["visitor"], [""], ["visitor", "zoë"])] == [403, 401, 401]
    assert act("zoë", headers={"Content-Type": "text/plain"}).status_code == 403
    assert room.http.post("reload", headers=named("zoë")).status_code == 403
    # A proxy passes on its own token, and the address of the browser.
    passed_on = JSON | bearer("the proxy's") | {"X-Forwarded-For": "192.0.2.7"}
    assert act("zoë", headers=passed_on).json()["operator"] == "zoë"


@pytest.mark.slow
def test_a_reload_through_the_api_moves_the_proxy_or_says_why_not(room, site):
    before = site.read_text("utf-8")
    site.write_text(before.replace('addresses = ["127.0.0.1"]', 'addresses = ["proxy"]'), "utf-8")
    refused = room.act("reload")
    assert refused.status_code == 400 and '"proxy" is not an IP address' in refused.json()["error"]
    assert room.http.get("state", headers=named("zoë")).status_code == 200
    site.write_text(before.replace('addresses = ["127.0.0.1"]', 'addresses = ["192.0.2.7"]'), "utf-8")
    assert room.act("reload").json() == {"status": "reloaded"}
    claimed = [*named("zoë"), ("X-Forwarded-For", "192.0.2.7")]
    assert room.http.get("state", headers=claimed).status_code == 401
    assert next(room.daemon.audit.entries(["action"], last=1)).body == {"action": "reload", "operator": "ana"}
    site.write_text(before, "utf-8")
    room.act("reload").raise_for_status()


def test_scripts_keep_their_media_type_whatever_the_system_says(room, monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    assert mimetypes.guess_type("main.js")[0] == "text/plain"
    assert room.http.get(f"{room.url}/static/main.js").headers["Content-Type"].startswith("text/javascript")
    assert room.http.get(f"{room.url}/static/absent.js").status_code == 404


def test_a_proxy_is_known_by_address_or_network_in_either_family():
    proxy = Proxy(header="X-User", addresses=["10.0.0.0/29", "::1"])
    assert all(map(proxy.is_at, ["10.0.0.7", "::ffff:10.0.0.7", "::1"]))
    assert not any(map(proxy.is_at, ["10.0.0.8", "::2", "localhost", ""]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("sign_in_to_read = true", "nobody could see the page"),
        ('proxy = { header = "X-User", addresses = ["0.0.0.0/0"] }', "anybody claim any name"),
        ('proxy = { header = "X-User", addresses = [] }', "addresses"),
        ('proxy = { header = "Cookie", addresses = ["::1"] }', "not a header that names a user"),
        (f'operators.a = {{ token_sha256 = "{digest("")}", expires = "soon" }}', "is not a date"),
    ],
)
def test_access_that_makes_no_sense_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        SiteFile(tmp_path / "site.toml", f'name = "s"\nnetwork = "n.inp"\n[control_room]\n{keys}\n').parse()


def test_the_command_writes_an_expiry_that_the_site_file_reads():
    def made(*flags):
        return Operator(
            **tomllib.loads(pumphouse("operator", "a", *flags).stdout)["control_room"]["operators"]["a"]
        )

    assert made("--expires", "2999-03-31", "--read-only").expiry(UTC) == datetime(2999, 3, 31, tzinfo=UTC)
    assert made("--read-only").read_only
    assert timedelta(days=89) < made("--expires", "90d").expires - datetime.now(UTC) <= timedelta(days=90)
    for when in ("2001-01-01", "0d", "soon", "999999999d"):
        assert pumphouse("operator", "a", "--expires", when).returncode == 2
