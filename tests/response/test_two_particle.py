"""G2 and the three-point function against brute force, closed forms, pomerol and their symmetries."""

from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest

from brute_force import BruteForce, charges_between
from models import number, random_model
from support import KINDS, as_problem, bethe, brute_force, hubbard, in_unit, one_orbital, rough, small_model
from triqs_vared import AccuracyWarning, solve
from triqs_vared.methods.cluster.response import vertex_run

POMEROL = Path(__file__).parents[3] / "shared" / "cases" / "two_particle" / "anderson.h5"
FORMS = list(product(["ph", "pp"], ["AABB", "ABBA"]))


def fermionic(beta, n):
    return np.pi / beta * np.arange(1 - 2 * n, 2 * n, 2)


def on_axis(G, n):
    """G on 2n frequencies from its positive ones."""
    return np.concatenate([G[:n].conj().swapaxes(1, 2)[::-1], G[:n]])


def mixtures(rng, pair, order, shape):
    """Random mixtures of the four indices, so that one number tests every element, and these as operators."""
    weights = [rng.normal(size=(n, 2)) @ [1, 1j] / np.sqrt(2 * n) for n in shape]
    blocks = [pair["AB".index(letter)] for letter in order]
    terms = enumerate(zip(blocks, weights, strict=True))
    return weights, [[([(k % 2 == 0, (block, i))], x) for i, x in enumerate(w)] for k, (block, w) in terms]


def times(first, second, sign=1):
    return [(a + b, sign * x * y) for (a, x), (b, y) in product(first, second)]


def assert_matches(result, exact, channel, order, points, seed=0, summed=False):
    """``points`` are (ω, ν, ν′) as indices into a box of 3 × 6 × 6."""
    rng, beta = np.random.default_rng(seed), exact.beta
    found = (result.G3_iw if summed else result.G2_iw)(channel, 2, 3, order)
    for point, pair in zip(points, rng.permutation(list(found) * len(points)), strict=False):
        array = found[tuple(pair)]
        weights, (i, j, k, l) = mixtures(rng, pair, order, array.shape[-4:])
        omega, nu, other = 2 * np.pi / beta * (point[0] - 1), *fermionic(beta, 3)[list(point[1:])]
        if not summed:
            rest = [nu + omega, -other - omega] if channel == "ph" else [omega - other, nu - omega]
            expected = exact.time_ordered([i, j, k, l], [-nu, *rest])
        elif channel == "ph":
            expected = exact.time_ordered([i, j, times(k, l)], [-nu, nu + omega])
        else:
            expected = exact.time_ordered([i, k, times(j, l, -1)], [-nu, nu - omega])
        assert np.einsum("ijkl,i,j,k,l", array[point[: 3 - summed]], *weights) == pytest.approx(expected, abs=2e-8)


# Each of the three middle frequencies vanishes at one of them, and all do at the first.
POINTS = [(1, 2, 3), (1, 0, 4), (2, 1, 1), (0, 5, 1)]


@pytest.mark.skipif(not POMEROL.exists(), reason="the reference cases are not beside the checkout")
@pytest.mark.parametrize(("channel", "order"), FORMS)
def test_against_pomerol(channel, order):
    found = solve(as_problem(one_orbital(-1.0, [-1, 1], [0.5, 0.5], 2.0, 10.0))).G2_iw(channel, 5, 5, order)
    with h5py.File(POMEROL) as file:
        for spin in ("up", "dn"):
            assert np.abs(found["up", spin] - file[f"{channel}/{order}/up_{spin}"][()]).max() < 1e-8


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_against_brute_force(seed, kind):
    result = solve(as_problem(small_model(kind)))
    assert_matches(result, brute_force(kind), *FORMS[seed % 4], POINTS[seed % 2 :: 2], seed)


@pytest.mark.parametrize(("channel", "order"), FORMS)
def test_three_point_function_against_brute_force(channel, order):
    result = solve(as_problem(small_model("complex")))
    assert_matches(result, brute_force("complex"), channel, order, POINTS[1:], summed=True)


@pytest.mark.parametrize("field", [0, 3e-8, 1e-6, 2e-5, 1e-4, 1e-3])
def test_levels_that_are_nearly_degenerate(field):
    model = one_orbital(-1.5, [-0.7, 0.7], [0.3, 0.3], 3.0, 12.0)
    model["h_loc0"]["up"] = model["h_loc0"]["up"] + field
    assert_matches(solve(as_problem(model)), BruteForce(**model), "ph", "ABBA", POINTS + POINTS, seed=1)


@pytest.mark.parametrize(("kind", "beta"), [("one orbital", 10.0), ("complex spin mixing", 30.0)])
def test_krylov_methods_give_what_diagonalization_gives(kind, beta, monkeypatch):
    result = solve(as_problem(small_model(kind, beta=beta)))
    dense = result.G2_iw("ph", 2, 12, part="vertex"), result.G3_iw("ph", 2, 12)
    monkeypatch.setattr(vertex_run, "_ALL_DENSE", 0)
    monkeypatch.setattr(vertex_run, "_SOME_DENSE", 3)
    for expected, found in zip(
        dense, (result.G2_iw("ph", 2, 12, part="vertex"), result.G3_iw("ph", 2, 12)), strict=True
    ):
        for pair, array in expected.items():
            assert 0 < np.abs(found[pair] - array).max() < 1e-6 * np.abs(array).max()


@pytest.mark.parametrize(("beta", "U"), [(1.0, 10.0), (8.0, 2.0), (200.0, 1.0)])
def test_vertex_of_the_atom(beta, U):
    """Rohringer, Valli and Toschi, Phys. Rev. B 86, 125114, with F → U for opposite spins."""
    F = solve(as_problem(one_orbital(-U / 2, [], [], U, beta))).G2_iw("ph", 4, 30, part="vertex")
    omega, nu, other = np.ix_(2 * np.pi / beta * np.arange(-3, 4), fermionic(beta, 30), fermionic(beta, 30))
    a, b, c, d, q, f = nu, nu + omega, other + omega, other, U**2 / 4, 1 / (1 + np.exp(beta * U / 2))
    direct, crossed, paired = (np.abs(x) < 1e-9 for x in (omega, nu - other, nu + other + omega))
    equal = beta * q * (1.0 * crossed - direct) * (1 + q / a**2) * (1 + q / c**2)
    opposite = U - U**3 / 8 * (a**2 + b**2 + c**2 + d**2) / (a * b * c * d) - 3 * U**5 / 16 / (a * b * c * d)
    opposite = opposite - beta * q * f * (2 * paired + direct) * (1 + q / b**2) * (1 + q / c**2)
    opposite = opposite + beta * q * (1 - f) * (2 * crossed + direct) * (1 + q / a**2) * (1 + q / c**2)
    assert F["up", "up"][..., 0, 0, 0, 0] == pytest.approx(equal, rel=1e-5, abs=1e-5 * U * max(beta * U, 1))
    assert F["up", "dn"][..., 0, 0, 0, 0] == pytest.approx(opposite, rel=1e-5, abs=1e-5 * U * max(beta * U, 1))


@rough
@pytest.mark.filterwarnings("ignore:The vertex may be wrong")
def test_crossing_symmetry_and_the_two_channels():
    """On a corrected result, whose legs are not the cluster's."""
    result = solve(as_problem(random_model(3, n_levels=6, spin_mixing=True, complex_=True)), n_bath=1)
    (pp,), (ph,) = (result.G2_iw(channel, n, 4).values() for channel, n in (("pp", 1), ("ph", 8)))
    assert result.corrected
    assert np.abs(pp + pp[:, ::-1].transpose(0, 1, 2, 5, 4, 3, 6)).max() < 1e-9
    assert np.abs(pp + pp[:, :, ::-1].transpose(0, 1, 2, 3, 6, 5, 4)).max() < 1e-9
    nu, other = np.ix_(range(8), range(8))
    assert np.abs(pp[0] - ph[14 - nu - other, nu, other]).max() < 1e-8 < 0.1 < np.abs(pp).max()


@pytest.mark.parametrize("U", [0, 1e-7])
def test_nothing_is_connected_without_interaction(U):
    model = small_model("complex spin mixing")
    model["h_int"] = [(monomial, U * value) for monomial, value in model["h_int"]]
    result = solve(as_problem(model))
    for function in (result.G2_iw, result.G3_iw):
        (connected,), (whole,) = (function("ph", 2, 3, part=part).values() for part in ("connected", "all"))
        assert np.abs(connected).max() <= 100 * U < 0.1 < np.abs(whole).max()


@rough
@pytest.mark.filterwarnings("ignore:The vertex may be wrong")
def test_dividing_by_the_corrected_G_gives_the_vertex_of_the_cluster():
    result = solve(bethe(doping=0.3), n_bath=1)
    G, beta = on_axis(result.G_iw["up"], 5)[:, 0, 0], result.problem.beta
    G2 = result.G2_iw("ph", 1, 5)["up", "dn"][0, :, :, 0, 0, 0, 0]
    cluster = {"h_loc0": result.cluster.h_loc0, "energies": result.cluster.energies}
    alone = solve(as_problem(cluster | {"couplings": result.cluster.couplings, "beta": beta, "h_int": hubbard(2.0)}))
    assert np.abs(alone.G_iw["up"] - result.G_iw["up"]).max() > 0.05
    expected = alone.G2_iw("ph", 1, 5, part="vertex")["up", "dn"][0, :, :, 0, 0, 0, 0]
    assert (beta * np.outer(G, G) - G2) / np.outer(G**2, G**2) == pytest.approx(expected, rel=1e-6)


def test_parts_and_folded_orbitals():
    """Two equal impurities, and in another problem an orbital without interaction that hybridizes with one."""
    twins = one_orbital(-0.8, [0.3], [0.5], 2.0, 5.0)
    twins |= {key: {b: np.kron(np.eye(2), x) for b, x in twins[key].items()} for key in ("h_loc0", "couplings")}
    twins |= {"energies": {b: np.array([0.3, 0.3]) for b in ("up", "dn")}}
    twins["h_int"] = [(m, 2.0) for i in (0, 1) for m, _ in number(("up", i), ("dn", i))]
    for model in (twins, small_model("complex") | {"h_int": hubbard(2.0)}):
        result, exact = solve(as_problem(model)), BruteForce(**model)
        assert_matches(result, exact, "ph", "AABB", POINTS[:2])
        assert_matches(result, exact, "ph", "ABBA", POINTS[:2], summed=True)


@pytest.mark.filterwarnings("ignore:loc_n_min and loc_n_max remove")
def test_range_of_charges():
    model = one_orbital(-0.5, [-0.4, 0.6], [0.4, 0.3], 1.0, 6.0)
    exact = BruteForce(**model, keep=charges_between(0, 1))
    assert_matches(solve(as_problem(model), loc_n_max=1), exact, "ph", "AABB", POINTS)


def test_some_blocks_a_long_box_and_threads_change_nothing():
    problem = as_problem(small_model("two orbitals"))
    every = solve(problem, threads=1).G2_iw("pp", 2, 2)
    assert all(np.array_equal(a, every[p]) for p, a in solve(problem, threads=2).G2_iw("pp", 2, 2).items())
    some = solve(problem).G2_iw("pp", 30, 2, blocks={("dn", "up")})
    assert list(some) == [("dn", "up")]
    assert some["dn", "up"][28:31] == pytest.approx(every["dn", "up"], abs=1e-8)


def test_box_beyond_the_mesh_of_the_problem():
    model = one_orbital(-0.8, [0.3], [0.5], 2.0, 5.0)
    long, short = (solve(as_problem(model, n_iw=n)).G2_iw("ph", 1, 30)["up", "dn"] for n in (300, 12))
    assert short == pytest.approx(long, rel=1e-5)
    with pytest.warns(AccuracyWarning, match="Solve with n_iw = 30"):
        solve(as_problem(model, n_iw=1)).G2_iw("ph", 1, 30)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_any_unit_of_energy(unit):
    model = small_model("spin mixing")
    (plain,), (scaled,) = (solve(as_problem(in_unit(model, u))).G2_iw("ph", 2, 2).values() for u in (1, unit))
    assert scaled * unit**3 == pytest.approx(plain, abs=1e-8)


@rough
def test_estimate_follows_the_error_and_warns():
    problem = bethe(doping=0.2)
    result = solve(problem)
    best, default = (result.G2_iw("ph", 1, 4, part="vertex", n_bath=n) for n in (5, None))
    with pytest.warns(AccuracyWarning, match=r"vertex may be wrong by about \d+%.*n_bath = 1"):
        poor = solve(problem, n_bath=1).G2_iw("ph", 1, 4, part="vertex")
    for found in (poor, result.G2_iw("ph", 1, 4, part="vertex", n_bath=3)):
        error = max(np.abs(found[pair] - best[pair]).max() for pair in best)
        assert error / 3 < found.error_estimate < 10 * error
    assert np.abs(default["up", "dn"] - best["up", "dn"]).max() < 2e-3 * np.abs(best["up", "dn"]).max()


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"channel": "PH"}, ValueError, "channel is 'PH'.*Did you mean 'ph'"),
        ({"block_order": "ABAB"}, ValueError, "block_order"),
        ({"part": "irreducible"}, ValueError, "part"),
        ({"n_bosonic": 0}, ValueError, "n_bosonic is 0"),
        ({"n_fermionic": 2.5}, TypeError, "n_fermionic"),
        ({"n_bath": -1}, ValueError, "n_bath"),
        ({"blocks": [("up", "down")]}, ValueError, r"blocks holds.*\['up', 'dn'\]"),
        ({"blocks": ("up", "dn")}, TypeError, "pairs of block names"),
        ({"blocks": 3}, TypeError, "pairs of block names"),
        ({"n_bosonic": 10**6, "n_fermionic": 100}, ValueError, r"GB of memory.*n_bosonic = \d+ would fit"),
        ({"n_fermionic": 10**9}, ValueError, "GB of memory.*: lower n_fermionic"),
    ],
)
def test_bad_arguments(arguments, kind, message):
    with pytest.raises(kind, match=message):
        solve(as_problem(one_orbital(-1.0, [], [], 2.0, 5.0))).G2_iw(**arguments)


def test_results_that_have_none():
    with pytest.raises(ValueError, match="finite beta"):
        solve(as_problem(one_orbital(-1.0, [0.2], [0.5], 2.0, np.inf))).G2_iw()
    with pytest.raises(ValueError, match="Hartree-Fock"):
        solve(bethe(), method="rhf").G3_iw()
