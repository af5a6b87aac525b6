"""The batched search of an atlas, against the general search and as an accelerator runs it."""

import jax
import numpy as np
import pytest
import xarray as xr

import natloco_jax as nl
from experiments.random_chains import random_chain
from natloco_jax._runtime import batch_axis, batches, builds
from natloco_jax.design.atlases import plan
from natloco_jax.design.atlases import search as atlas_search
from natloco_jax.gaits.batch import certify, search
from natloco_jax.gaits.search.searches import bracket_zeros
from natloco_jax.mechanics.model import model_of

RANGES = {"epsilon": (0.6, 0.76), "gamma": (1.0, 5.0), "k2": (-0.1, 2.0)}
SAMPLE = {"mechanism": nl.two_segment, "axes": RANGES, "speed": -3.0, "samples": 64, "chunk": 64}


@pytest.fixture(autouse=True)
def coarse_grids_only(monkeypatch):
    """Each further grid is another compilation. The general search takes what would need one."""
    monkeypatch.setattr(search, "_HALVES", (12,))
    monkeypatch.setattr(certify, "_HALVES", (32,))


@pytest.fixture
def general(monkeypatch):
    """The backbones that were left to the general search."""
    left, original = [], atlas_search.search_backbones
    monkeypatch.setattr(
        atlas_search, "search_backbones", lambda own: left.extend(own) or original(own)
    )
    return left


def test_a_batch_finds_what_the_general_search_does(general, monkeypatch):
    found = nl.atlas(**SAMPLE)
    assert len(general) <= 3 and set(found["status"]) == {"ok", "none", "invalid"}
    assert {"dies-out", "mixed", "grows"} < set(found["tendency"].flat)
    monkeypatch.setattr(plan, "_FEWEST_BATCHED", 10**9)
    xr.testing.assert_allclose(found.dataset, nl.atlas(**SAMPLE).dataset, rtol=1e-7)
    assert len(general) > 50


def test_a_function_of_the_user_is_batched_and_a_barrier_is_left_to_the_general_search(general):
    def build(k4=10.0):
        return nl.two_segment(k4=float(k4))

    found = nl.atlas(build, {"k4": [-1.0, *np.linspace(1, 10, 63)]}, 10.0)
    assert [one.model.mechanism.k4[0] for one in general] == [-1.0]
    assert set(found["status"][1:]) == {"ok"}
    assert found["period"][-1, 0, 0] == pytest.approx(0.6744334432, rel=1e-8)


def test_the_round_trips_do_not_grow_with_the_batch(general, monkeypatch):
    trips, launch = [], builds.launch
    monkeypatch.setattr(builds, "launch", lambda *own: trips.append(1) or launch(*own))
    for count in (64, 128):
        axes = {"gamma": np.linspace(2.4, 2.6, count)}
        own = plan.Plan(plan.Space(nl.two_segment), axes, True, 10.0, chunk=count)
        trips.clear()
        assert atlas_search.survey(own, 0)[0]["gaits"]["certified"].sum() == count
        assert len(trips) == 4 and not general


def test_an_accelerator_s_programs_agree_and_lower_for_cuda(monkeypatch):
    small = SAMPLE | {"samples": 8, "axes": RANGES | {"k2": (0.5, 2.0)}, "seed": 1}
    monkeypatch.setattr(plan, "_FEWEST_BATCHED", 8)
    looped, calls = nl.atlas(**small), []

    def noted(program, *own, **options):
        return batch_axis.run_each(
            lambda *a: calls.append((program, a)) or program(*a), *own, **options
        )

    monkeypatch.setattr(batches, "side_by_side", lambda: True)
    monkeypatch.setattr(batches, "DEVICE_WIDTH", 8)
    monkeypatch.setattr(atlas_search._Tally, "one_by_one", lambda _: None)
    for module in (atlas_search, search, certify):
        monkeypatch.setattr(module, "run_each", noted)
    xr.testing.assert_allclose(nl.atlas(**small).dataset, looped.dataset, rtol=1e-8)
    assert len(calls) == 4 and set(looped["status"]) == {"ok", "none"}
    for program, (own, count, wide) in calls:
        leaves, structure = jax.tree.flatten(own)

        def flat(*leaves, program=program, structure=structure, count=count):
            return jax.tree.leaves(program(structure.unflatten(leaves), count, True))

        text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
        assert wide and "stablehlo." in text and "callback" not in text and "lapack" not in text


def test_a_coarse_grid_that_has_the_wrong_sign_is_not_believed(monkeypatch):
    """On 24 nodes mode 2 grows up to 2 rad, truncated by under 1e-2. Its gait is at 1.56 rad."""
    monkeypatch.setattr(search, "_HALVES", (24,))
    models = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), model_of(random_chain(3, 91)))
    ((settled, grows, _),) = batches.spread(
        lambda modes: search.search_batch(models, modes, 2.0, 2.0), [np.array([1, 2])]
    )
    assert settled.tolist() == [True, False] and grows.tolist() == [False, True]


@pytest.mark.parametrize("bracket", [bracket_zeros, jax.jit(bracket_zeros)])
def test_a_zero_is_placed_and_a_hidden_pair_is_noticed(bracket):
    knots = np.array([np.nan, np.nan, 0.0, 0.1, 0.3, 0.45, 0.6, 0.8, 9.0])
    seen = bracket(knots, (knots - 0.33) * (knots - 0.4) * (knots - 0.7), 2, 8)
    assert np.flatnonzero(seen.dips).tolist() == [4]
    assert np.flatnonzero(seen.crosses).tolist() == [6]
    assert seen.arclength[6] == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize("count", [2, 3])
def test_a_zero_is_placed_on_an_arc_too_short_for_a_cubic(count):
    knots = np.array([0.0, 0.5, 0.7])[:count]
    seen = bracket_zeros(knots, (knots - 0.2) * (knots + 1) ** (count - 2), 0, count)
    assert np.flatnonzero(seen.crosses).tolist() == [0] and not seen.dips.any()
    assert seen.arclength[0] == pytest.approx(0.2, abs=1e-4)
