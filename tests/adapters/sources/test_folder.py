import os
from datetime import timedelta

import pytest

from pumphouse.models.records.reading import Reading
from tests.support.brokers import eventually
from tests.support.live import NOW, reading, site_of

SITE = """
timezone = "Europe/Rome"
[telemetry.folder.drop]
path = "drop"
poll = "0.02s"
[telemetry.tags]
level = { level = "T", unit = "cm", source = "drop" }
"""
HEADER = "time;level;pump\n"


@pytest.fixture
def drop(tmp_path):
    (tmp_path / "drop").mkdir()
    return tmp_path / "drop"


async def test_a_dropped_file_is_read_and_left_and_a_growing_one_gives_only_what_is_new(tmp_path, drop):
    async with reading(site_of(tmp_path, SITE)) as intake:
        (drop / "a.csv").write_text(f"{HEADER}2026-01-05 08:00;325,0;1\n")
        assert await intake.first("level") == Reading(NOW, "level", 3.25)
        with (drop / "a.csv").open("a") as file:
            file.write("2026-01-05 08:05;350,0;1\n")
        await eventually(lambda: len(intake.readings) > 1)
    assert intake.readings[1:] == [Reading(NOW + timedelta(minutes=5), "level", 3.5)]
    assert [path.name for path in drop.iterdir()] == ["a.csv"]


async def test_old_unfinished_and_faulty_files_do_not_stand_in_the_way(tmp_path, drop):
    for name in ("old.csv", "a.csv.part", ".hidden.csv"):
        (drop / name).write_text(f"{HEADER}2026-01-05 08:00;100;1\n")
    os.utime(drop / "old.csv", (0, 0))
    (drop / "done").mkdir()
    (drop / "faulty.csv").write_text("nothing of use\n")
    async with reading(site_of(tmp_path, SITE)) as intake:
        await eventually(lambda: intake.health["drop"].refused)
        (drop / "b.csv").write_text(f"{HEADER}2026-01-05 08:00;200;1\n")
        await intake.first("level")
    assert (intake.values("level"), intake.health["drop"].refused) == ([2.0], {"bad_file": 1})


async def test_a_folder_that_is_not_there_is_waited_for(tmp_path):
    async with reading(site_of(tmp_path, SITE), connected=False) as intake:
        assert "cannot be listed" in await intake.problem("drop")
        (tmp_path / "drop").mkdir()
        (tmp_path / "drop" / "a.csv").write_text(f"{HEADER}2026-01-05 08:00;200;1\n")
        assert (await intake.first("level")).value == 2
