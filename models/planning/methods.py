"""Which method plans a site."""

from functools import partial

from ..errors import InputError
from ..site.planning import MethodName, Objective
from .basis import Basis
from .horizon_front import sweep_pressure_price
from .intervals.method import plan_intervals
from .search import Method
from .storage.method import plan_with_storage


def choose_method(basis: Basis, name: MethodName, objective: Objective, fronts: bool) -> Method:
    if tanks := basis.network.tanks:
        if name != "default":
            raise InputError(
                f'method "{name}" plans each interval on its own, so it would drain the model\'s tanks, '
                f'such as {tanks[0].id}. Use the method "default", which looks ahead.',
                basis.site.network,
            )
        if objective == "compromise" or fronts:
            return partial(sweep_pressure_price, method=plan_with_storage, objective=objective)
        return plan_with_storage
    if name == "default":
        return partial(plan_intervals, objective=objective)
    # These bring pymoo, which is slow to import.
    from .papers.mo_optim import plan_mo_optim
    from .papers.two_level import plan_two_level

    return partial(plan_two_level if name == "two-level" else plan_mo_optim, objective=objective)
