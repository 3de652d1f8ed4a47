import numpy as np
import pytest

from pumphouse.models.numerics.genetic import STILL_GENERATIONS, Breeding, Evolution, Genes

GENES = Genes(np.zeros(3), np.array([4.0, 4.0, 3.0]), np.array([False, True, True]))


def evolved(kind, objectives, generations, seed=0):
    evolution = kind(GENES, Breeding(30, generations, 0.6, 0.1), 2, np.random.default_rng(seed))
    while not evolution.done:
        evolution.tell(objectives(evolution.ask()))
    return evolution


def trade(genes):
    return np.column_stack([genes[:, 0], (4 - genes[:, 0]) ** 2]) + (genes[:, 1:2] + 3 - genes[:, 2:]) * 5


@pytest.mark.parametrize("kind", [Evolution.mo_optim, Evolution.nsga2])
def test_the_archive_reaches_the_known_front_and_repeats_with_the_seed(kind):
    genes = evolved(kind, trade, 25).archive_genes
    assert (genes[:, 1:] == [0, 3]).all() and np.ptp(genes[:, 0]) > 3
    assert np.array_equal(genes, evolved(kind, trade, 25).archive_genes)


def test_mo_optim_stops_once_its_front_has_stood_still():
    assert (
        evolved(Evolution.mo_optim, lambda g: np.ones((len(g), 2)), 300).generation == STILL_GENERATIONS + 1
    )
