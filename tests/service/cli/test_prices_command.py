import json
from pathlib import Path

import pytest

from tests.support.command import pumphouse
from tests.support.lift import KW, NIGHT_RATE, write_lift

FIELD = Path(__file__).parents[2] / "adapters" / "exports" / "field"


def test_prices_are_printed_per_kwh_from_their_starts_in_utc():
    done = pumphouse("prices", FIELD / "nordpool.toml")
    assert done.stdout.splitlines()[:3] == [
        "time,price_per_kwh",
        "2025-06-12T22:00:00Z,0.0415",
        "2025-06-12T23:00:00Z,0.0395",
    ]
    assert "from 2025-06-12 23:00 to 2025-06-13 22:00" in done.stderr


def test_a_site_without_a_price_file_is_told_the_key(tmp_path):
    done = pumphouse("prices", write_lift(tmp_path, ""))
    assert (done.returncode, done.stdout) == (2, "")
    assert "tariff.price_file" in done.stderr


@pytest.mark.slow
def test_a_carbon_file_steers_a_plan(tmp_path):
    rows = [f"2026-01-05 {hour:02}:00,{100 if 10 <= hour < 16 else 600}\n" for hour in range(24)]
    (tmp_path / "grid.csv").write_text("".join(["Datetime (UTC),gCO2/kWh\n", *rows]))
    (tmp_path / "scada.csv").write_text("time,level\n2026-01-05 00:00,2\n")
    keys = '[carbon]\nfile = "grid.csv"\nprice_per_tonne = 450\n[telemetry.tags]\nlevel = { level = "TANK" }'
    site = write_lift(tmp_path, NIGHT_RATE + keys)
    live = ["--telemetry", tmp_path / "scada.csv", "--at", "2026-01-05T00:00"]
    plan = json.loads(pumphouse("plan", site, *live, "--work", "40", "--json").stdout)
    assert [n for n, step in enumerate(plan["steps"]) if step["pumps"]["A"]] == list(range(10, 16))
    assert plan["predicted"]["carbon_kg"] == pytest.approx(6 * KW * 0.1, rel=0.01)
