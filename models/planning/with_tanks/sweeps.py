"""The beam search's two sweeps in each round: one ranges widely, and one stays close to the best so far."""

from collections.abc import Generator

from ..problem import Evaluation
from ..search import Search
from .beam import Beam, BeamSettings
from .descent import Units
from .outputs import Outputs
from .responses import Responses
from .search_arrays import lay_out
from .switches import Switches
from .water_value import WaterValue, water_value

# The beam's states summed over the steps, at first and at most, and its least width. Each state costs solves.
_FIRST_STATES, _MOST_STATES, _LEAST_WIDTH = 4_000, 1_000_000, 8
# It widens by up to this factor each round, until a sweep takes this many node solutions. More finds optima
# that pass within millimetres of a limit, and leaves time for fewer sweeps.
_WIDENING, _SWEEP_WORK = 3.0, 8_000_000
# The beam's price on a start is drawn from this range. Higher saves more of the starts for late in the day.
_START_PRICES = 0.0005, 0.0015
# The weight of the score in the sweep that ranges widely. More crowds the beam round the cheapest levels.
# From the round given, when the beam is wide, every other round takes the second.
_WIDE_SCORE_WEIGHTS, _VARIED_FROM = (3_000, 300), 3
# The other sweep takes these in turn. A narrower corridor affords a finer spread of levels within it.
_CLOSE_CORRIDORS, _CLOSE_SCORE_WEIGHTS = (0.2, 0.06), (1_000, 100)


class Sweeps:
    def __init__(self, search: Search, switches: Switches) -> None:
        self._search, self._switches = search, switches
        self._value: WaterValue | None = None
        self._states: float = _FIRST_STATES
        self._last_beam: Beam | None = None

    def for_round(
        self, outputs: Outputs, responses: Responses, annealed: Evaluation, number: int
    ) -> Generator[None, None, list[Units]]:
        """A round before round 0 only adjusts the last plan, and gets half the first width."""
        search, switches = self._search, self._switches
        if number > 0 and self._last_beam:
            widening = min(_SWEEP_WORK / max(self._last_beam.work, default=1), _WIDENING)
            self._states = min(self._states * max(widening, 1), _MOST_STATES)
        beam = self._last_beam = Beam(outputs, switches, lay_out(outputs, switches, responses))
        if self._value is None:
            self._value = yield from water_value(
                outputs, switches, beam.mixes, responses.period_of_step, annealed
            )
        width = max(int(self._states / (2 if number < 0 else 1)) // len(annealed.values), _LEAST_WIDTH)
        start_price, turn = search.random.uniform(*_START_PRICES), number % 2
        wide = BeamSettings(
            width, 1.0, start_price, _WIDE_SCORE_WEIGHTS[turn if number >= _VARIED_FROM else 0]
        )
        corridor = 1.0 if number == 0 else _CLOSE_CORRIDORS[turn]
        close = BeamSettings(width, corridor, start_price, _CLOSE_SCORE_WEIGHTS[turn])
        assert search.best is not None
        return [
            beam.sweep(self._value, search.best, each, search.random.spawn(1)[0]) for each in (wide, close)
        ]
