"""The order of work for networks with tanks."""

from collections.abc import Iterator

from ..search import Search
from .starts import like_existing


def plan_with_storage(search: Search) -> Iterator[None]:
    search.offer(like_existing(search.problem))
    yield
