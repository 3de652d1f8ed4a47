import json
from dataclasses import dataclass

import pytest

from pumphouse.models.errors import InputError
from pumphouse.service.cycle.saved_state import SavedDocument


@dataclass
class Tank:
    level_m: float


TANK = SavedDocument(
    "tank", Tank, [lambda old: {"level_cm": old["level"]}, lambda old: {"level_m": old["level_cm"] / 100}]
)


@pytest.mark.parametrize(
    "text", ['{"format": 1, "level": 250}', '{"format": 2, "level_cm": 250}', '{"format": 3, "level_m": 2.5}']
)
def test_each_older_format_is_migrated_to_the_current_one(text):
    assert json.loads(TANK.write(TANK.read(text))) == {"format": 3, "level_m": 2.5}


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match=r'"tank" has format 4.*up to 3\. Upgrade pumphouse'):
        TANK.read('{"format": 4, "level_m": 2.5}')


@pytest.mark.parametrize(
    "text",
    ["", "[]", "3", "null", '{"format": 3, "lev', '{"level_m": 1}', '{"format": 1}', '{"format": 3}']
    + [f'{{"format": {number}, "level": 1, "level_m": 1}}' for number in ("0", "-1", "true", '"1"', "1.5")],
)
def test_damage_is_refused_with_the_mend(text):
    with pytest.raises(InputError, match=r'"tank" cannot be read\. Restore'):
        TANK.read(text)
