import numpy as np
import pytest

from pumphouse.models.simulation.account import (
    Account,
    corrected_saving,
    saved_amount,
    saving_parts,
    storage_account,
)
from tests.support.opened import open_village as open_village
from tests.support.village import MODEL, SITE

# Raising a cubic metre by a metre, at EPANET's usual efficiency of 75%.
KWH_PER_M = 9.81 / 3600 / 0.75


def more(**sections):
    model = MODEL
    for section, lines in sections.items():
        model = model.replace(f"[{section.upper()}]\n", f"[{section.upper()}]\n{lines}\n")
    return model


def worth_of_a_cubic_metre(site_model, tank):
    levels_m = np.array([tank.initial_m for tank in site_model.network.tanks])
    raised_m = levels_m + [0.1 * (each.id == tank) for each in site_model.network.tanks]
    account = storage_account(site_model, levels_m, raised_m)
    return account.stored_kwh / account.stored_m3, account.stored_water_cost / account.stored_m3


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        more(junctions="CITY 0 400", reservoirs="LAKE 60", pipes="FEED LAKE CITY 100 900 120"),
        more(junctions="SPRING 60 -8", pipes="FEED SPRING TANK 100 200 120"),
    ],
    ids=["alone", "beside a gravity-fed city", "with a spring"],
)
def test_a_tanks_water_is_worth_its_lift_whatever_comes_by_gravity(open_village, model):
    kwh, _ = worth_of_a_cubic_metre(open_village(model=model).site_model, "TANK")
    assert kwh == pytest.approx(54 * KWH_PER_M, rel=0.03)


def test_water_lifted_twice_is_worth_both_lifts_and_its_price_even_if_the_day_needs_none(open_village):
    model = more(tanks="HILL 100 3 0 6 10 0", pumps="C TANK HILL HEAD CURVE").replace(
        "B Closed", "B Closed\nC Closed"
    )
    site_model = open_village("[sources.WELL]\nprice_per_m3 = 0.4", site=SITE, model=model).site_model
    assert worth_of_a_cubic_metre(site_model, "HILL") == pytest.approx((104 * KWH_PER_M, 0.4), rel=0.03)


def test_water_taken_from_storage_is_no_saving():
    existing = Account(cost=100, energy_kwh=500)
    assert corrected_saving(existing, Account(cost=80, energy_kwh=400, stored_kwh=-100)) == pytest.approx(0)
    assert corrected_saving(existing, Account(cost=80, energy_kwh=400)) == pytest.approx(0.2)
    assert corrected_saving(Account(), Account()) is None


def test_the_parts_of_a_saving_add_up_to_it():
    random = np.random.default_rng(0)
    for _ in range(20):
        one, other = (
            Account(**{name: random.uniform(1, 9) for name in Account.model_fields}) for _ in range(2)
        )
        assert sum(amount for _, amount in saving_parts(one, other)) == pytest.approx(
            saved_amount(one, other)
        )


def test_the_same_energy_at_a_lower_price_is_all_price_shifting():
    parts = saving_parts(Account(cost=100, energy_kwh=500), Account(cost=70, energy_kwh=500))
    assert (parts.price_shifting, parts.efficiency) == pytest.approx((30, 0))
