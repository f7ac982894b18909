"""A loop on a cold metal, which keeps its determinants for as long as they serve."""

import logging
import pickle

import h5py
import numpy as np
import pytest

from support import distance, in_bands
from triqs_vared import kanamori, load, solve
from triqs_vared.driver.files import from_bytes, to_bytes

KEPT = "the earlier determinants are kept"


def metal(shift=0.0, U=2.0):
    return in_bands(kanamori(3, U, 0.2), 3, 300.0, -0.6 + shift, {0: 0.25})


@pytest.fixture(scope="module")
def first():
    return solve(metal())


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "triqs_vared")
    return caplog


def test_cold_metal_takes_the_selected_basis(first):
    """A Fermi liquid has a Σ that is linear in ω. The cluster that the same time affords is far too small for that."""
    slopes = first.Sigma_iw["up"][:2, 0, 0].imag / first.omega_n[:2]
    assert first.route == "truncated" and slopes[0] == pytest.approx(slopes[1], rel=0.05)
    assert first.error_estimate < 0.02


def test_same_problem_takes_one_step_and_gives_the_same_answer(first, log):
    again = solve(metal(), start=first)
    assert KEPT in log.text and log.text.count("next:") == 1
    assert distance(again.G_iw, first.G_iw) < first.error_estimate / 10


def test_difference_of_two_solves_is_the_response(first, log):
    """The step is far smaller than the error. One that is far larger needs no kept determinants to tell the slope."""

    def slope(step, start):
        upper, lower = (solve(metal(shift), start=start).G_iw["up"][:10, 0, 0] for shift in (step, -step))
        return (upper - lower) / (2 * step)

    small = slope(3e-4, first)
    assert log.text.count(KEPT) == 2
    large = slope(0.04, None)
    assert np.abs(small - large).max() < 0.15 * np.abs(large).max()


@pytest.mark.parametrize(
    ("problem", "options"), [(metal(U=3.5), {}), (metal(), {"tolerance": 0.05})], ids=["U", "wish"]
)
def test_determinants_are_selected_anew_for_another_problem_or_wish(first, log, problem, options):
    result = solve(problem, start=first, **options)
    assert KEPT not in log.text
    fresh = solve(problem, tolerance=0.05)
    assert distance(result.G_iw, fresh.G_iw) < 3 * (result.error_estimate + fresh.error_estimate)


def test_stored_solver_continues_with_the_same_numbers(first, log):
    starts = first, from_bytes(to_bytes(first)), pickle.loads(pickle.dumps(first))
    own, *others = (solve(metal(1e-3), start=start).G_iw for start in starts)
    assert log.text.count(KEPT) == 3 and all(distance(own, other) == 0 for other in others)


def test_saved_result_is_spared_the_determinants(first, tmp_path):
    first.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        assert "selected_bases" not in file
    assert distance(load(tmp_path / "result.h5").G_iw, first.G_iw) == 0
