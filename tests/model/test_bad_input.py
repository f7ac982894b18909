"""Bad input is refused with a message that names the argument and the cause."""

import numpy as np
import pytest

from models import SPINS, number, paper_model
from support import as_problem, bethe, hubbard, matsubara, semicircle, small_model
from triqs_vared import ImpurityProblem, embed, slater, solve

pytestmark = pytest.mark.filterwarnings("error")

Z = matsubara(20, 300)
DELTA = semicircle(Z) / 4
G0 = 1 / (Z + 1 - DELTA)
UP, DN = ("up", 0), ("dn", 0)


def from_g0(g=G0, **changes):
    return ImpurityProblem.from_g0(**{"beta": 20, "G0_iw": {"up": G0, "dn": g}, "h_int": hubbard(2), **changes})


def from_delta(delta=DELTA, **changes):
    arguments = {"Delta_iw": {"up": DELTA, "dn": delta}, "h_loc0": dict.fromkeys(SPINS, -1), "h_int": hubbard(2)}
    return ImpurityProblem.from_delta(**{"beta": 20, **arguments, **changes})


def from_poles(**changes):
    return ImpurityProblem.from_poles(**{**paper_model(0), **changes})


BAD_G0 = {
    "zero": (0 * G0, "is zero"),
    "half filled in": (G0 * (Z.imag < 5), "singular"),
    "NaN": (np.where(Z.imag > 5, np.nan, G0), "NaN"),
    "infinite": (np.where(Z.imag > 5, np.inf, G0), "infinite"),
    "conjugated": (G0.conj(), "not causal"),
    "negated": (-G0, "not causal"),
    "negative bath": (1 / (Z + 1 + DELTA), "not causal"),
    "inverted": (1 / G0, "not causal"),
    "descending": (G0[::-1], "not causal|tail"),
    "doubled": (2 * G0, "tail"),
    "not square": (np.zeros((300, 1, 2)), "shape"),
    "two axes": (np.zeros((300, 2)), "shape"),
    "empty": ([], "shape"),
    "ragged": ([[1], [1, 2]], "different lengths"),
}


@pytest.mark.parametrize("case", BAD_G0)
def test_bad_g0(case):
    with pytest.raises(ValueError, match=rf"(?=.*G0_iw\['dn'\]).*({BAD_G0[case][1]})"):
        from_g0(BAD_G0[case][0])


def test_g0_on_negative_and_positive_frequencies():
    with pytest.raises(ValueError, match="positive Matsubara frequencies"):
        from_g0(G0_iw=dict.fromkeys(SPINS, np.concatenate([G0[::-1].conj(), G0])))


@pytest.mark.parametrize("beta", [2, 10, 19, 21, 40, 400])
def test_tail_that_contradicts_beta_names_the_beta_that_fits(beta):
    with pytest.raises(ValueError, match=rf"G0_iw.*contradicts beta = {beta}.*fits beta = 20\b"):
        from_g0(beta=beta)


@pytest.mark.parametrize(
    "delta", [-DELTA, DELTA.conj(), semicircle(Z + 0.5).real, DELTA + 0.1 * Z, 1 / (Z - 1j * 0.5 + 0.01)]
)
def test_acausal_hybridization(delta):
    with pytest.raises(ValueError, match=r"Delta_iw.* not causal"):
        solve(from_delta(delta), n_bath=1)


def test_hybridization_that_grows():
    with pytest.raises(ValueError, match=r"Delta_iw\['dn'\] grows as -0\.5"):
        from_delta(DELTA - 0.5 * Z)


@pytest.mark.parametrize("build", [from_g0, from_delta, from_poles])
@pytest.mark.parametrize(
    ("beta", "error"),
    [(0, ValueError), (-20, ValueError), (np.nan, ValueError), ("20", TypeError), (None, TypeError), (20j, TypeError)],
)
def test_bad_beta(build, beta, error):
    with pytest.raises(error, match="beta"):
        build(beta=beta)


@pytest.mark.parametrize(
    ("h_int", "error", "message"),
    [
        (number(("up_0", 0)), ValueError, r"'up_0'.*known blocks are 'up' \(size 1\), 'dn'"),
        (number(("up", 1)), ValueError, "unknown block or index"),
        (number(("up", -1)), ValueError, "unknown block or index"),
        ([([(True, UP), (False, DN)], 1.0)], ValueError, "not Hermitian"),
        (hubbard(2 + 0.1j), ValueError, "not Hermitian"),
        ([([], 1e7), ([(True, UP), (False, DN)], 1.0)], ValueError, "not Hermitian"),
        ([([(True, UP)], 1), ([(False, UP)], 1)], ValueError, "particle number"),
        ([([(True, UP), (True, DN)], 1)], ValueError, "not Hermitian"),
        (hubbard(np.nan), ValueError, "finite"),
        (2.0, TypeError, "not float"),
        (None, TypeError, "not NoneType"),
        ("n_up n_dn", TypeError, "not str"),
        (hubbard("2"), TypeError, "holds the term"),
        ([([("c", UP), ("c_dag", UP)], 1)], TypeError, "holds the term"),
        (np.ones((1, 1, 1, 1)), TypeError, "holds the term"),
    ],
)
def test_bad_interaction(h_int, error, message):
    with pytest.raises(error, match=f"h_int.*{message}"):
        from_g0(h_int=h_int)


def test_three_body_interaction():
    with pytest.raises(ValueError, match=r"h_int.*three-body"):
        as_problem({**small_model("two orbitals"), "h_int": number(UP, DN, ("up", 1))})


@pytest.mark.parametrize(
    ("build", "changes", "error", "message"),
    [
        (from_g0, {"beta": np.inf}, ValueError, "beta is infinite.*from_poles"),
        (from_g0, {"G0_iw": G0}, TypeError, "G0_iw must be a dict"),
        (from_g0, {"G0_iw": {}}, ValueError, "G0_iw has no blocks"),
        (from_g0, {"G0_iw": {0: G0}}, TypeError, "block names of G0_iw"),
        (from_g0, {"g": G0[:100]}, ValueError, "G0_iw have different numbers of frequencies"),
        (from_g0, {"g": None}, TypeError, "G0_iw.*array of numbers"),
        (from_g0, {"G0_iw": dict.fromkeys(SPINS, G0[:2])}, ValueError, "G0_iw.*only 2 frequencies"),
        (from_delta, {"h_loc0": {"up": 0, "down": 0}}, ValueError, "h_loc0 has the blocks.*'down'.*'dn'"),
        (from_delta, {"h_loc0": dict.fromkeys(SPINS, np.eye(2))}, ValueError, r"h_loc0.*shape \(2, 2\)"),
        (from_delta, {"h_loc0": dict.fromkeys(SPINS, 1j)}, ValueError, "h_loc0.*not Hermitian"),
        (
            from_poles,
            {"h_loc0": dict.fromkeys(SPINS, ((0, 1), (0, 0))), "couplings": dict.fromkeys(SPINS, np.ones((2, 6)))},
            ValueError,
            "h_loc0.*not Hermitian",
        ),
        (from_poles, {"energies": dict.fromkeys(SPINS, np.full(6, 1j))}, ValueError, "energies.*real"),
        (from_poles, {"couplings": dict.fromkeys(SPINS, np.ones((6, 1)))}, ValueError, r"couplings.*Pass \(1, 6\)"),
        (from_poles, {"couplings": {"up": np.ones(6)}}, ValueError, "couplings has the blocks"),
        (from_poles, {"n_iw": 0}, ValueError, "n_iw"),
        (from_poles, {"n_iw": 10.5}, TypeError, "n_iw"),
        (from_poles, {"mesh_beta": 10}, ValueError, "mesh_beta is for beta=inf"),
    ],
)
def test_bad_argument_of_a_problem(build, changes, error, message):
    with pytest.raises(error, match=message):
        build(**changes)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_bath": -1}, ValueError, "n_bath"),
        ({"n_bath": 1.5}, TypeError, "n_bath"),
        ({"n_bath": True}, TypeError, "n_bath"),
        ({"method": "UHF"}, ValueError, "method.*Did you mean 'uhf'"),
        ({"mixing": None}, TypeError, "mixing"),
        ({"engine": "atomdiag"}, ValueError, "engine.*Did you mean 'atom_diag'"),
        ({"fit_weight": np.nan}, ValueError, "fit_weight"),
        ({"fit_weight": "1"}, TypeError, "fit_weight"),
        ({"correction": "no"}, TypeError, "correction"),
        ({"tolerance": 0}, ValueError, "tolerance"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"max_memory": "4GB"}, TypeError, "max_memory"),
        ({"threads": 0}, ValueError, "threads"),
        ({"start": "result.h5"}, TypeError, "start"),
        ({"method": "rhf", "correction": True}, ValueError, "correction needs a cluster"),
        ({"method": "uhf", "tolerance": 0.1}, ValueError, "tolerance needs a cluster"),
        ({"method": "fit", "dynamics": "variational"}, ValueError, "dynamics"),
        ({"chebyshev": 3}, ValueError, "chebyshev.*paper"),
        ({"dynamics": "variational", "correction": True}, ValueError, 'mixing="bath"'),
    ],
    ids=str,
)
def test_bad_option(options, error, message):
    with pytest.raises(error, match=message):
        solve(bethe(), **options)


def test_model_in_place_of_a_problem():
    with pytest.raises(TypeError, match="problem must be an ImpurityProblem"):
        solve(paper_model(0))


@pytest.mark.parametrize("n_bath", [3, 30, 10**6])
def test_cluster_beyond_the_memory_is_refused_with_the_size_that_fits(n_bath):
    problem = ImpurityProblem.from_poles(
        beta=40,
        h_loc0=dict.fromkeys(SPINS, -10 * np.eye(5)),
        energies=dict.fromkeys(SPINS, np.tile(np.linspace(-2, 2, 40), 5)),
        couplings=dict.fromkeys(SPINS, np.kron(np.eye(5), np.full(40, 0.1))),
        h_int=slater(2, U=4.0, J=0.9),
    )
    with pytest.raises(ValueError, match=r"about \S+ GB of memory.*n_bath = 1 would fit"):
        solve(problem, n_bath=n_bath, max_memory=4e9)


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda r: r.G_w([0.0], -0.1), ValueError, "eta"),
        (lambda r: r.Sigma_w([1j], 0.1), ValueError, "omega"),
        (lambda r: r.G_w([0.0], 0.1, source="lehmann"), ValueError, "source"),
        (lambda r: r.expectation(number(("down", 0))), ValueError, "operator.*'down'"),
        (lambda r: r.correlation(number(UP), [([(True, UP)], 1)]), ValueError, "B changes the particle number"),
        (lambda r: r.correlation(number(UP), number(UP)).tau([11.0]), ValueError, "taus"),
        (lambda r: r.correlation(number(UP), number(UP)).tau([np.nan]), ValueError, "taus"),
        (lambda r: r.correlation(number(UP), number(UP)).susceptibility([np.nan]), ValueError, "z"),
        (lambda r: embed(r.problem, energies={"up": 1}, couplings={"up": 1}), ValueError, "energies"),
    ],
)
def test_bad_question_to_a_result(use, error, message):
    with pytest.raises(error, match=message):
        use(solve(as_problem(small_model("one orbital"))))
