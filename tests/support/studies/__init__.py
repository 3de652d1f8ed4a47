"""The two published design cases, and small helpers for the studies' tests."""

import json
from pathlib import Path

from tests.support.command import pumphouse

FARABI = Path(__file__).with_name("farabi.toml")
JOWITT_XU = Path(__file__).with_name("jowitt-xu.toml")


class QuietJobs:
    def stage(self, name, steps):
        pass

    def advance(self):
        pass

    def map(self, function, jobs, counted=False):
        return [function(job) for job in jobs]


def study(*arguments, workers=1):
    """The JSON of a study that succeeds."""
    done = pumphouse("study", *arguments, "--json", "--workers", workers)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
