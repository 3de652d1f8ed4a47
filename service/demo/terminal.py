"""The demo's running table. Plain lines read the same on a terminal and in a pipe."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo

from ...models.alarms.alarm import Alarm
from ...models.records.setpoints import Setpoints
from ...models.savings.running import SavingSoFar
from ...models.simulation.account import Account
from ...models.units import LITRE_M3

_HEADING = """
       readings                     setpoints                        saving
time   Church Beacon  demand  quay  status    pumps on         PRV   so far  next 24h
            m      m     L/s     m                               m"""
_ROWS_PER_HEADING = 24


class Terminal:
    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._rows = zone, 0

    def introduce(self, page_url: str, token: str, mqtt_url: str, topic: str, speed: float) -> None:
        print(
            f"Fernvale, a made-up town, at {speed:g} times real speed. Ctrl-C stops it.\n"
            f"  Control room  {page_url}\n"
            f"  Sign in with  {token}\n"
            f"  MQTT          {mqtt_url}, under {topic}/\n"
            "The saving is the page's own: against the town's own level controls, corrected\n"
            "for stored water. It swings with the tariff until a whole day has passed.",
            flush=True,
        )

    def row(
        self,
        time: datetime,
        values: Mapping[str, float],
        setpoints: Setpoints | None,
        savings: Sequence[float | None],
    ) -> None:
        """`savings` are the shares so far, and expected of the next day."""

        def reading(tag: str, width: int, digits: int, unit: float = 1.0) -> str:
            return (f"{values[tag] / unit:.{digits}f}" if tag in values else "-").rjust(width)

        if self._rows % _ROWS_PER_HEADING == 0:
            print(_HEADING)
        self._rows += 1
        print(
            f"{time.astimezone(self._zone):%H:%M}  {reading('church_level', 6, 2)} "
            f"{reading('beacon_level', 6, 2)}"
            f"{reading('town_demand', 8, 1, LITRE_M3)}{reading('quay_pressure', 6, 1)}  "
            f"{_told(setpoints):<30}"
            f"{_share(savings[0]):>9}{_share(savings[1]):>10}",
            flush=True,
        )

    def alarm(self, alarm: Alarm) -> None:
        state = f"ALARM ({alarm.priority})" if alarm.active else "Back to normal"
        print(f"{alarm.time.astimezone(self._zone):%H:%M}  {state}: {alarm.message}", flush=True)

    def conclude(self, hours: float, spent: Account, saving: SavingSoFar | None, currency: str) -> None:
        share = _share(saving.share) if saving and saving.share is not None else "not known yet"
        print(
            f"\nIn {hours:.1f} simulated hours the town spent {spent.cost:.2f} {currency}, "
            f"and its tanks gained {spent.stored_m3:.0f} m3.\n"
            f"The saving, corrected for stored water, is {share}.",
            flush=True,
        )
        if saving and saving.withheld:
            print(saving.withheld, flush=True)


def _told(setpoints: Setpoints | None) -> str:
    if setpoints is None or setpoints.local_control:
        return "waiting for the first plan" if setpoints is None else "local control"
    running = " ".join(name for name, speed in setpoints.pumps.items() if speed) or "none"
    return f"{setpoints.status:<10}{running:<16}{setpoints.valves['QUAY']:4.1f}"


def _share(saving: float | None) -> str:
    return "-" if saving is None else f"{round(saving, 3) + 0.0:.1%}"
