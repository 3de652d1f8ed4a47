import pytest

from tests.fuzz.targets import TARGETS, seeds_of


@pytest.mark.parametrize("name", TARGETS)
def test_the_fuzzer_starts_from_input_that_its_parser_accepts(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(TARGETS[name].parse(seed) is not None for seed in seeds_of(TARGETS[name]))
