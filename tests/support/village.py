"""The smallest network worth planning: a well, two like pumps, a tank and two customers."""

MODEL = """\
[JUNCTIONS]
OUT 0 0
HIGH 20 12 DAY
LOW 10 8 DAY
[RESERVOIRS]
WELL 0
[TANKS]
TANK 50 3 0 6 15 0
[PIPES]
MAIN OUT TANK 800 300 120
P1 TANK HIGH 500 250 120
P2 HIGH LOW 500 200 120
[PUMPS]
A WELL OUT HEAD CURVE
B WELL OUT HEAD CURVE
[CURVES]
CURVE 35 55
[PATTERNS]
DAY 0.5 0.5 0.5 0.5 0.6 0.8 1.3 1.6 1.5 1.2 1.1 1.1 1.1 1.0 1.0 1.0 1.1 1.4 1.5 1.3 1.1 0.9 0.8 0.6
[CONTROLS]
LINK A OPEN IF NODE TANK BELOW 2.5
LINK A CLOSED IF NODE TANK ABOVE 4
[STATUS]
B Closed
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
[COORDINATES]
WELL 0 0
OUT 1 0
TANK 5 2
HIGH 8 1
LOW 11 0
[END]
"""

SITE = """\
name = "village"
network = "village.inp"

[planning]
budget = "2s"

[limits]
min_pressure_m = 20
max_starts_per_day = 3
tank_reserve = 0.15

[tariff]
currency = "EUR"
bands = [{ from = "00:00", price = 0.1 }, { from = "07:00", price = 0.3 }]

[telemetry.tags]
level = { level = "TANK", unit = "m" }
a_on = { status = "A" }
b_on = { status = "B" }
demand = { demand = "system", unit = "L/s" }
"""


def write_village(folder, extra="", site=SITE, model=MODEL):
    """Writes the site, with `extra` tables after it, and returns its path."""
    (folder / "village.inp").write_text(model)
    (folder / "site.toml").write_text(f"{site}\n{extra}")
    return folder / "site.toml"
