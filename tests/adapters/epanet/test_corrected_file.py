"""Corrections written into a model's text mean the same in every unit, and touch nothing else."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pumphouse.adapters.epanet import codes as en
from pumphouse.adapters.epanet.corrected_file import corrected_file
from pumphouse.adapters.epanet.describe import describe
from pumphouse.adapters.epanet.model_file import ModelFile, read_model
from pumphouse.adapters.epanet.project import Project
from pumphouse.models.network.corrected import corrected_performance, diameter_names
from pumphouse.models.records.corrections import Corrections, PumpCorrection
from tests.support.outside import shared
from tests.support.village import MODEL

ROUGHNESS = 2
OUTSIDE = ("Net3.inp", "Richmond_skeleton.inp", "assorted/ky10.inp", "assorted/01-uk-style.inp")


def opened(model):
    with closing(Project(model)) as project:
        return describe(project), project.link_values(ROUGHNESS), project.link_values(en.INITSETTING)


def village(text=MODEL):
    return ModelFile(Path("village.inp"), text)


def assert_corrects(model):
    network, roughness, settings = opened(model)
    pump = PumpCorrection(head=0.95, flow=0.97, efficiency=0.9, tilt=0.1, bend=-0.2, duty_m3s=0.03)
    prvs = network.links_of("PRV")
    by = Corrections(
        pumps={each.id: pump for each in network.pumps},
        friction_by_diameter=dict.fromkeys(diameter_names(network), 1.3),
        demand_by_zone=dict.fromkeys(network.zones.names, 1.1),
        prv_offset_m={network.link_ids[link]: -1.5 for link in prvs},
    )
    after, rougher, same_settings = opened(corrected_file(model, network, by))
    for old, new in zip(network.pumps, after.pumps, strict=True):
        wanted = corrected_performance(old.performance, pump)
        for curve in ("head_curve", "efficiency_curve", "water_power_kw"):
            np.testing.assert_allclose(getattr(new.performance, curve), getattr(wanted, curve), rtol=2e-4)
    base_m3s = network.demands.base_m3s
    np.testing.assert_allclose(after.demands.base_m3s, np.where(base_m3s > 0, 1.1, 1) * base_m3s, rtol=1e-6)
    assert (rougher != roughness)[network.pipes].all()
    moved_m = after.elevation_m - network.elevation_m
    np.testing.assert_allclose(moved_m[network.link_ends[prvs, 1]], -1.5, atol=1e-3)
    np.testing.assert_allclose(same_settings[prvs], settings[prvs])


@pytest.mark.parametrize(
    "units", ["LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "GPM", "CFS", "MGD", "IMGD", "AFD"]
)
def test_in_every_flow_unit(units):
    assert_corrects(village(MODEL.replace("Units LPS", f"Units {units}")))


@pytest.mark.parametrize(
    "text",
    [
        MODEL.replace("\n", "\r\n"),
        MODEL.replace("[END]\n", "").rstrip(),
        MODEL.replace("HEAD CURVE", "SPEED 1 head CURVE ; the old one"),
        MODEL.replace("CURVE 35", "learnt-1 10 60\nCURVE 35"),
        MODEL.replace("[TIMES]", "[DEMANDS]\nLOW 3 DAY ;homes\nLOW -1\n[TIMES]"),
    ],
)
def test_however_the_file_is_laid_out(text):
    assert_corrects(village(text))


@pytest.mark.parametrize("name", OUTSIDE)
@pytest.mark.slow
def test_in_published_models(name):
    assert_corrects(read_model(shared(f"networks/{name}")))


def test_no_corrections_change_no_word():
    assert corrected_file(village(), opened(village())[0], Corrections()).text.split() == MODEL.split()
