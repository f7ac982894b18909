"""`error_of`, against brute force and across saving."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from brute_force import BruteForce
from models import number, random_model
from support import as_problem, bethe, join, rough, small_model
from triqs_vared import load, solve

pytestmark = rough


@cache
def small():
    return solve(bethe(2.0, 20.0, 0.3), n_bath=2)


def test_error_of_the_greens_function_is_its_estimate():
    assert join(small().error_of(lambda r: r.G_iw)).real.max() == pytest.approx(small().error_estimate, rel=0.3)


def test_bars_cover_the_true_errors_and_are_not_inflated():
    ratios = []
    for seed in range(8):
        model = random_model(seed, n_levels=4, beta=10.0)
        result, exact = solve(as_problem(model), n_bath=1 + seed % 2, correction=seed % 4 < 2), BruteForce(**model)
        for read, right in (
            (lambda r: r.density["up"], exact.density["up"]),
            (lambda r: r.interaction_energy, exact.expectation(model["h_int"])),
            (lambda r: r.Sigma_iw["up"][:2], exact.Sigma(1j * result.omega_n[:2])["up"]),
        ):
            ratios.append(np.max(result.error_of(read)) / np.abs(read(result) - right).max())
    assert np.mean(np.array(ratios) > 1 / 3) >= 0.9 and np.median(ratios) < 5


def test_bar_of_the_real_axis_covers_a_larger_bath():
    def read(r):
        return r.Sigma_w(np.linspace(-2, 2, 41))["up"].ravel().imag

    bar, error = small().error_of(read), np.abs(read(small()) - read(solve(small().problem)))
    assert np.mean(error < 3 * bar) > 0.9 and np.median(bar / error) < 6


def test_exact_result_has_no_error_to_speak_of():
    result = solve(as_problem(small_model("two orbitals")))
    assert (
        max(result.error_of(lambda r: (r.interaction_energy, r.entropy, r.free_energy, r.density["up"][0, 0]))) < 1e-7
    )


def test_what_has_a_solve_of_its_own_has_its_own_error():
    n, result = number(("up", 0)), small()
    bar = result.error_of(lambda r: r.correlation(n, n, n_bath=1).susceptibility([0]))
    assert bar == pytest.approx([result.correlation(n, n, n_bath=1).error_estimate])
    gap = result.free_energy - solve(result.problem, n_bath=5).free_energy
    assert result.error_of(lambda r: r.free_energy) == pytest.approx(gap, rel=0.5)
    vertex = result.G2_iw("ph", 1, 2)
    assert result.error_of(lambda r: r.G2_iw("ph", 1, 2)["up", "dn"]) == pytest.approx(vertex.error_estimate)


def test_it_keeps_the_shape_and_survives_saving(tmp_path):
    def read(r):
        return {"Z": r.quasiparticle_weight, "pair": (r.interaction_energy, [r.G_w([0.0, 1.0])["dn"]])}

    small().save(tmp_path / "result.h5")
    before, after = small().error_of(read), load(tmp_path / "result.h5").error_of(read)
    assert isinstance(before["pair"], tuple) and before["pair"][1][0].shape == (2, 1, 1)
    assert 0 < after["pair"][0] == pytest.approx(before["pair"][0]) and after["Z"]["up"] == pytest.approx(
        before["Z"]["up"]
    )


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_files_have_spectra_and_say_that_they_have_no_bars(version):
    result = load(Path(__file__).parents[1] / "formats" / f"result_{version}.h5")
    assert result.Sigma_w([0.3])["up"].item().imag < 0
    with pytest.raises(ValueError, match=r"no error bars.*solve again"):
        result.error_of(lambda r: r.density)


@pytest.mark.parametrize("function", [1.0, lambda r: r.route])
def test_what_has_no_error_is_refused(function):
    with pytest.raises(TypeError, match="function"):
        small().error_of(function)
