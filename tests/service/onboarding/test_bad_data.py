import json

import pytest

from tests.support.command import pumphouse
from tests.support.field import field_model

SITE = 'name = "field"\nnetwork = "model.inp"\n'
EFFICIENCY = " E 10 35\n E 30 66\n E 50 78\n E 70 68\n E 85 45\n"
CURVED_TANK = (" T 55 3 0.3 6 20 0", " T 55 3 0.3 6 20 0 VOL")


def warnings(folder, model, site=""):
    (folder / "model.inp").write_text(model)
    (folder / "site.toml").write_text(SITE + site)
    done = pumphouse("check", folder / "site.toml", "--json")
    assert done.returncode == 0, done.stderr
    return "\n".join(json.loads(done.stdout)["warnings"])


def curve(points):
    return "[CURVES]", f"[CURVES]\n{points}"


CASES = {
    "efficiency of pump P1, P2 is zero at every flow": ("sound", (EFFICIENCY, " E 10 0\n E 50 0\n E 85 0\n")),
    "efficiency of pump P1, P2 is zero at 30 L/s": ("sound", ("E 30 66", "E 30 0")),
    "efficiency of pump P1, P2 is at most 1%": ("sound", (EFFICIENCY, " E 10 0.35\n E 50 0.78\n")),
    "efficiency of pump P1, P2 reaches 178%": ("sound", ("E 50 78", "E 50 178")),
    "volume curve of tank T seems to have its axes swapped": (
        "sound",
        CURVED_TANK,
        curve("VOL 0 0\nVOL 900 3\nVOL 1800 6"),
    ),
    "emitter at TOP feeds the network": ("emitter",),
    "absurd pressure at L (335 m)": ("sound", (" L 2 5", " L -295 5")),
    "less than a full vacuum at S (-18 m)": ("sound", (" S 8 0", " S 30 0")),
    "default leakage.coefficient, leakage is": ("sound", ("p7 VD L 400", "p7 VD L 20000")),
    "Reservoir SRC takes": ("clearwell",),
    "pattern stops pump SOLAR from 16:00 to 09:00": ("solar",),
    'pumps.P1.opens = ["DV"]': ("pump-and-valve",),
    "pumps.P1.speed = [1.2, 1.2]": ("set-speed",),
    "never runs P2, but plans may": ("flat-tariff",),
}


@pytest.mark.parametrize("words", CASES)
def test_check_names_the_element(tmp_path, words):
    assert words in warnings(tmp_path, field_model(*CASES[words]))


def test_sound_data_raises_none_of_these(tmp_path):
    model = field_model(
        "sound",
        CURVED_TANK,
        curve("VOL 0 0\nVOL 3 900\nVOL 6 1800\nE 0 0"),
        ("[TIMES]", "[EMITTERS]\nA 0.5\n[TIMES]"),
    )
    said = warnings(tmp_path, model)
    for word in ("efficiency", "volume", "emitter", "absurd", "vacuum", "leakage", "clearwell", "never runs"):
        assert word not in said


def test_the_mend_that_is_advised_for_an_emitter_works(tmp_path):
    model = field_model("emitter", ("[OPTIONS]", "[OPTIONS]\nBACKFLOW ALLOWED NO"))
    assert "emitter" not in warnings(tmp_path, model)


def test_an_emitter_is_seen_behind_a_demand_that_is_greater(tmp_path):
    assert "emitter at TOP feeds" in warnings(tmp_path, field_model("emitter", ("TOP 62 0", "TOP 62 15")))
