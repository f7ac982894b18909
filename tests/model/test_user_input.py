"""Input as users bring it. Any warning that a test does not expect is an error."""

import copy

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number, random_model
from support import (
    ENGINES,
    acausality,
    as_problem,
    bethe,
    brute_force,
    distance,
    green_error,
    hubbard,
    hybridization,
    matsubara,
    one_orbital,
    semicircle,
    small_model,
    weiss_field,
)
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, solve

pytestmark = pytest.mark.filterwarnings("error")

FORMS = ["poles", "g0", "delta"]


def solve_g0(model, G0, **options):
    return solve(ImpurityProblem.from_g0(beta=model["beta"], G0_iw=G0, h_int=model["h_int"]), **options)


def noise(seed, shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def assert_exact(model, form, tolerance=1e-7, **options):
    result, exact = solve(as_problem(model, form), **options), BruteForce(**model)
    assert green_error(result, exact) < tolerance
    assert distance(result.density, exact.density) < tolerance
    assert result.free_energy == pytest.approx(exact.free_energy, abs=10 * tolerance)
    return result


@pytest.mark.filterwarnings("ignore:G may be wrong")
@pytest.mark.parametrize("size", [1e-6, 1e-4, 1e-3])
@pytest.mark.parametrize("kind", ["one orbital", "off-diagonal"])
def test_noise_on_g0_passes_to_g_without_being_amplified(kind, size):
    model = small_model(kind)
    G0 = {b: g + size * noise(i, g.shape) for i, (b, g) in enumerate(weiss_field(model).items())}
    result = solve_g0(model, G0, symmetrize=True)
    assert green_error(result, brute_force(kind)) < (30 if size < 1e-3 else 100) * size  # 1e-3 hides a weak bath
    assert acausality(result.Sigma_iw) < 1e-9
    assert distance({"up": result.Sigma_iw["dn"], "dn": result.Sigma_iw["up"]}, result.Sigma_iw) == 0


@pytest.mark.parametrize("size", [1e-5, 1e-3])
def test_noise_on_a_continuous_hybridization(size):
    z = matsubara(20, 300)
    delta = {spin: semicircle(z) / 4 + size * noise(i, z.shape) for i, spin in enumerate(SPINS)}
    problem = ImpurityProblem.from_delta(beta=20, Delta_iw=delta, h_loc0=dict.fromkeys(SPINS, -1), h_int=hubbard(2))
    assert distance(solve(problem, n_bath=3, symmetrize=True).G_iw, solve(bethe(), n_bath=3).G_iw) < 10 * size


@pytest.mark.parametrize("smooth", [False, True])
def test_g0_that_is_hermitian_only_to_a_millionth(smooth):
    model = small_model("off-diagonal")
    G0 = weiss_field(model)
    for i, g in enumerate(G0.values()):
        g[:, 0, 1] += 1e-6 * (g[:, 0, 0] * (1 + 1j) if smooth else noise(i, g.shape[:1]))
    assert green_error(solve_g0(model, G0, symmetrize=True), brute_force("off-diagonal")) < 3e-5


@pytest.mark.parametrize("n_iw", [8, 20, 50])
def test_g0_that_ends_before_its_tail(n_iw):
    model = one_orbital(-2.0, [-6.0, 0.4, 5.0], [1.5, 0.4, 1.2], 5.0, 50.0)
    assert green_error(solve_g0(model, weiss_field(model, n_iw)), BruteForce(**model), n_iw) < 1e-4


@pytest.mark.parametrize("form", ["g0", "delta"])
def test_bath_beyond_the_end_of_the_mesh_is_not_taken_for_a_wrong_beta(form):
    model = one_orbital(-1.0, [-20.0, 0.1, 25.0], [4.0, 0.03, 5.0], 2.0, 100.0)
    assert green_error(solve(as_problem(model, form, n_iw=60)), BruteForce(**model)) < 1e-3


def test_repair_beyond_the_noise_is_reported_with_its_size():
    z = matsubara(20, 300)
    delta = dict.fromkeys(SPINS, semicircle(z) / 4 - 0.05 / (z - 1.5))
    problem = ImpurityProblem.from_delta(beta=20, Delta_iw=delta, h_loc0=dict.fromkeys(SPINS, -1), h_int=hubbard(2))
    with pytest.warns(AccuracyWarning, match=r"Delta_iw is not quite causal.* \d\.\de-0[34]"):
        result = solve(problem, n_bath=3)
    assert acausality(result.Sigma_iw) < 1e-9


def test_constant_left_in_the_hybridization_counts_towards_the_level():
    model = small_model("one orbital")
    delta = {b: d + 0.7 for b, d in hybridization(model, matsubara(10, 300)).items()}
    levels = {b: h - 0.7 for b, h in model["h_loc0"].items()}
    result = solve(ImpurityProblem.from_delta(beta=10, Delta_iw=delta, h_loc0=levels, h_int=model["h_int"]))
    assert green_error(result, brute_force("one orbital")) < 1e-7
    assert result.free_energy == pytest.approx(brute_force("one orbital").free_energy, abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_real_numbers_stored_as_complex_are_real(engine):
    model = small_model("off-diagonal")
    stored = {key: {b: x + 0j for b, x in model[key].items()} for key in ("h_loc0", "energies", "couplings")}
    stored |= {"beta": 10.0, "h_int": [(monomial, complex(value)) for monomial, value in model["h_int"]]}
    result, plain = (solve(as_problem(m), engine=engine) for m in (stored, model))
    assert distance(result.G_iw, plain.G_iw) == 0
    assert not np.iscomplexobj(result.density["up"]) and not np.iscomplexobj(result.cluster.couplings["up"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e-4, 1e-7])
def test_small_imaginary_part_of_the_level_is_kept(size, form, engine):
    model = small_model("off-diagonal")
    model["h_loc0"] = {b: h + size * np.array([[0, 1j], [-1j, 0]]) for b, h in model["h_loc0"].items()}
    result, exact = solve(as_problem(model, form), engine=engine), BruteForce(**model)
    assert result.density["up"][0, 1].imag == pytest.approx(exact.density["up"][0, 1].imag, rel=1e-2)
    ours, theirs = result.Sigma_iw["up"][0], exact.Sigma(1j * result.omega_n[0])["up"][0]
    assert ours[0, 1] - ours[1, 0] == pytest.approx(theirs[0, 1] - theirs[1, 0], rel=1e-2)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("couplings", [[[0.5, 0.3], [1.0, 0.6]], [[0.5, 0.3], [0, 0]], [[0, 0], [0, 0]]], ids=str)
def test_hybridization_of_rank_one_or_zero(couplings, form):
    model = small_model("off-diagonal")
    assert_exact({**model, "couplings": dict.fromkeys(SPINS, np.array(couplings, float))}, form)


@pytest.mark.parametrize("form", FORMS)
def test_spin_dependent_bath_with_one_block_uncoupled(form):
    model = small_model("one orbital")
    model["couplings"]["dn"] *= 0
    assert_exact(model, form)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("form", FORMS)
def test_high_temperature_where_every_state_counts(form, engine):
    assert_exact(small_model("off-diagonal", beta=0.5), form, engine=engine)


@pytest.fixture(scope="module")
def sixfold():
    model = {
        "beta": 1000.0,
        "h_loc0": dict.fromkeys(SPINS, -2.0 * np.eye(3)),
        "energies": dict.fromkeys(SPINS, np.full(3, 3.0)),
        "couplings": dict.fromkeys(SPINS, 0.3 * np.eye(3)),
        "h_int": kanamori(3, U=6.0, J=0.6),
    }
    return model, BruteForce(**model)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("form", ["poles", "g0"])
def test_low_temperature_with_a_sixfold_ground_state(sixfold, form, engine):
    model, exact = sixfold
    result = solve(as_problem(model, form), engine=engine)
    assert exact.entropy == pytest.approx(np.log(6))
    assert green_error(result, exact, 5) < 1e-7
    assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("U", [4.0, 27.5])
def test_level_far_below_the_fermi_energy(U, form):
    assert_exact(one_orbital(-27.0, [-1.0, 0.5], [0.6, 0.4], U, 40.0), form)


@pytest.mark.parametrize("form", FORMS)
def test_attractive_interaction(form):
    assert_exact(one_orbital(1.4, [-1.0, 0.0, 0.5], [0.6, 0.2, 0.4], -3.0, 30.0), form)


@pytest.mark.parametrize("form", FORMS)
def test_degenerate_and_uncoupled_bath_levels(form):
    result = assert_exact(one_orbital(-1.0, [0.5, 0.5, -0.3, 0.0], [0.6, -0.2, 0.4, 0.0], 3.0, 30.0), form)
    assert len(result.pole_model.energies["up"]) == 2


@pytest.mark.parametrize("form", FORMS)
def test_interaction_with_a_constant_and_one_body_terms(form):
    model = small_model("two orbitals")
    hop = [([(True, (s, 0)), (False, (s, 1))], 0.2j) for s in SPINS]
    back = [([(False, (s, 0)), (True, (s, 1))], 0.2j) for s in SPINS]
    model["h_int"] = [*model["h_int"], ([], 1.5), *hop, *back, *number(("up", 0))]
    result = assert_exact(model, form)
    assert distance(result.Sigma_iw, BruteForce(**model).Sigma(1j * result.omega_n)) < 1e-6


@pytest.mark.parametrize("form", FORMS)
def test_interaction_across_blocks_of_size_one_with_any_names(form):
    model, name = small_model("two orbitals"), {("up", 0): "a/b", ("up", 1): "", ("dn", 0): "up", ("dn", 1): "↓ 1"}
    split = {
        "beta": 10.0,
        "h_loc0": {new: model["h_loc0"][b][i : i + 1, i : i + 1] for (b, i), new in name.items()},
        "energies": {new: model["energies"][b][i : i + 1] for (b, i), new in name.items()},
        "couplings": {new: model["couplings"][b][i : i + 1, i : i + 1] for (b, i), new in name.items()},
        "h_int": [([(dagger, (name[label], 0)) for dagger, label in m], value) for m, value in model["h_int"]],
    }
    assert_exact(split, form)


@pytest.mark.parametrize("form", FORMS)
def test_spinless_blocks_of_unequal_size(form):
    model = random_model(8, n_orbitals=2, n_levels=1, off_diagonal=True)
    model["h_loc0"]["dn"], model["couplings"]["dn"] = np.array([[-1.0]]), np.array([[0.3, 0.5]])
    model["h_int"] = number(("up", 0), ("up", 1)) + number(("up", 1), ("dn", 0))
    assert_exact(model, form)


def test_interaction_that_links_blocks_is_solved_and_warned_about():
    model = small_model("one orbital")
    model["h_int"] += [([(True, (a, 0)), (False, (b, 0))], 0.3) for a, b in (SPINS, SPINS[::-1])]
    with pytest.warns(AccuracyWarning, match="between blocks"):
        assert_exact(model, "poles")


def test_lists_integers_and_scalars():
    model = one_orbital(-1.0, [-1, 2], [1, 1], 3.0, 5.0)
    problem = ImpurityProblem.from_poles(
        beta=np.int64(5),
        h_loc0={"up": -1, "dn": [[-1]]},
        energies={"dn": (-1, 2), "up": [-1, 2]},
        couplings={"up": [1, 1], "dn": [[1, 1]]},
        h_int=iter([([[1, ["up", 0]], [1, ["dn", np.int64(0)]], [0, ["dn", 0]], [0, ["up", 0]]], 3)]),
    )
    assert green_error(solve(problem, n_bath=np.int32(2)), BruteForce(**model)) < 1e-9


@pytest.mark.parametrize(
    ("convert", "tolerance"),
    [
        (lambda g: g.tolist(), 1e-7),
        (lambda g: g[:, 0, 0], 1e-7),
        (lambda g: np.asfortranarray(np.repeat(g, 2, axis=0))[::2], 1e-7),
        (lambda g: g.astype(np.complex64), 1e-5),
    ],
    ids=["list", "one axis", "strided", "single precision"],
)
def test_forms_of_g0(convert, tolerance):
    model = small_model("one orbital")
    result = solve_g0(model, {b: convert(g) for b, g in weiss_field(model).items()})
    assert green_error(result, brute_force("one orbital")) < tolerance


def test_input_is_neither_changed_nor_shared():
    model = small_model("complex")
    before, problem = copy.deepcopy(model), as_problem(model)
    solve(problem)
    for key in ("h_loc0", "energies", "couplings"):
        assert distance(model[key], before[key]) == 0
        model[key]["up"] *= 0
    assert green_error(solve(problem), brute_force("complex")) < 1e-9


def test_changing_what_a_result_returned_leaves_the_rest_alone():
    result = solve(as_problem(small_model("one orbital")))
    for returned in (result.Sigma_iw, result.density, result.pole_model.energies, result.cluster.couplings):
        with pytest.raises(ValueError, match="read-only"):
            returned["up"][...] = 0
    for returned in (result.Sigma_iw, result.G_iw, result.density):
        returned["up"] = None
    assert green_error(result, brute_force("one orbital")) < 1e-9
    assert distance(result.density, brute_force("one orbital").density) < 1e-9
