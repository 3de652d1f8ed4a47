"""A fixture that opens the village. Import it into a conftest or a test module."""

from contextlib import ExitStack

import pytest

from pumphouse.service.cycle.planner import SitePlanner
from tests.support.village import write_village


@pytest.fixture
def open_village(tmp_path):
    with ExitStack() as stack:
        yield lambda *extra, **files: stack.enter_context(
            SitePlanner.open(write_village(tmp_path, *extra, **files))
        )
