"""How a study hands out its work and says how far it has come."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Jobs(Protocol):
    def stage(self, name: str, steps: int) -> None:
        """Begin a stage of this many steps."""

    def advance(self) -> None:
        """One step of the stage is done."""

    def map(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], counted: bool = False
    ) -> list[Result]:
        """Results in order. The function and the jobs may be pickled. If `counted`, each job is a step."""
        ...
