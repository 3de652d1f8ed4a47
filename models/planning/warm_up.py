"""Compiles, or loads from disk, the hot loops that a site's plans will use."""

from datetime import UTC, datetime

from .basis import Basis
from .problem import Problem
from .storage.descent import load_annealer
from .storage.starts import like_existing


def warm_up(basis: Basis) -> None:
    problem = Problem.pose(basis, None, datetime(2001, 1, 1, tzinfo=UTC), None, ())
    load_annealer(problem, bool(basis.network.tanks))
