import os
import tempfile
from pathlib import Path

import pytest

from pumphouse.adapters.epanet import codes, scratch
from pumphouse.adapters.epanet.model_file import ModelFile
from pumphouse.adapters.epanet.project import Project
from pumphouse.adapters.epanet.scratch import scratch_file
from pumphouse.models.errors import InputError
from tests.support.village import MODEL


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    def move_to(name):
        (folder := tmp_path / name).mkdir(parents=True)
        monkeypatch.setattr(tempfile, "tempdir", str(folder))
        return folder

    for variable in ("PUBLIC", "PROGRAMDATA"):
        monkeypatch.delenv(variable, raising=False)
    return move_to


@pytest.fixture
def western_windows(monkeypatch):
    """Its code page, on a volume without 8.3 names."""
    monkeypatch.setattr(scratch, "_in_code_page", lambda path: str(path).encode("cp1252"))
    monkeypatch.setattr(scratch, "_short", lambda folder: folder)


@pytest.mark.parametrize("name", ["José Müller", "Łódź 水道"])
def test_epanet_reads_and_writes_in_a_temporary_folder_with_accents(temporary, name):
    folder = temporary(name)
    project = Project(ModelFile(Path("village.inp"), MODEL.replace("[END]", f"; {name}\n[END]")))
    assert project.integer("getcount", codes.NODECOUNT) == 5
    with scratch_file("saved.inp") as (path, narrow):
        project.call("saveinpfile", narrow)
        assert b"[JUNCTIONS]" in path.read_bytes()
    project.close()
    assert list(folder.iterdir()) == []


def test_a_name_is_given_in_the_code_page(temporary, western_windows):
    folder = temporary("José")
    with scratch_file("model.inp") as (path, narrow):
        assert path.is_relative_to(folder) and b"Jos\xe9" in narrow


def test_a_folder_beyond_the_code_page_gives_way_to_a_common_one(
    temporary, western_windows, tmp_path, monkeypatch
):
    folder = temporary("Łódź")
    monkeypatch.setenv("PUBLIC", str(tmp_path / "missing"))
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    with scratch_file("model.inp") as (path, narrow):
        assert path.parents[1] == tmp_path and narrow == os.fsencode(path)
    assert list(folder.iterdir()) == []


def test_a_folder_too_deep_for_epanet_is_named(temporary):
    temporary("/".join(["deep" * 20] * 3))
    with pytest.raises(InputError, match=r"deep: EPANET cannot use .* TMPDIR"), scratch_file("model.inp"):
        pass
