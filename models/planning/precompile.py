"""Compiles, or loads from disk, the hot loops that a site's plans will use."""

import numpy as np

from ..limits.switching import STARTED_S, switching_faults
from ..network.site_model import SiteModel
from ..network.water_age import Transport
from ..units import HOUR_S
from .with_tanks.beam import load_beam
from .with_tanks.descent import load_annealer
from .with_tanks.water_value import load_step_back
from .without_tanks.precompile import load_annealers


def warm_up(site_model: SiteModel) -> None:
    warm_up_all_but_annealers(site_model)
    if site_model.network.tanks:
        load_annealer()
    else:
        load_annealers()


def warm_up_all_but_annealers(site_model: SiteModel) -> None:
    """These take less time than an annealer, so one core can build them all while another builds that."""
    switching_faults(
        np.zeros(1, np.int8), np.zeros(STARTED_S, np.int64), np.arange(2), np.zeros((0, 0), np.int64)
    )
    if site_model.network.tanks:
        load_beam()
        load_step_back()
        Transport(site_model.network, site_model.existing, HOUR_S).repeated(
            np.zeros(len(site_model.network.tanks))
        )
