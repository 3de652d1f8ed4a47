"""Which method plans a site."""

from ..site.planning import MethodName, Objective
from .basis import Basis
from .search import Method
from .storage.method import plan_with_storage


def choose_method(basis: Basis, name: MethodName, objective: Objective, fronts: bool) -> Method:
    return plan_with_storage
