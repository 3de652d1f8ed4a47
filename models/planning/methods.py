"""Which method plans a site."""

from functools import partial

from ..errors import InputError
from ..network.site_model import SiteModel
from ..site.planning import MethodName, Objective
from .horizon_front import sweep_pressure_price
from .search import Method
from .with_tanks.method import plan_with_storage
from .without_tanks.method import plan_intervals


def choose_method(site_model: SiteModel, name: MethodName, objective: Objective, fronts: bool) -> Method:
    if tanks := site_model.network.tanks:
        if name != "default":
            raise InputError(
                f'method "{name}" plans each interval on its own, so it would drain the model\'s tanks, '
                f'such as {tanks[0].id}. Use the method "default", which looks ahead.',
                site_model.site.network,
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
