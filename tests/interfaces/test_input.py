"""The ways in: spellings that are accepted, and input that is refused."""

import logging

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import c, n

from interfaces.exact import anderson, distance
from triqs_vared import AccuracyWarning, Solver
from triqs_vared.interfaces.triqs import run as run_module
from triqs_vared.interfaces.triqs.compat import gf


@pytest.fixture(scope="module")
def model():
    return anderson()


@pytest.fixture
def calls(monkeypatch):
    """The options with which Solver calls solve."""
    seen, solve = [], run_module.solve

    def recording(problem, **options):
        seen.append(options)
        return solve(problem, **options)

    monkeypatch.setattr(run_module, "solve", recording)
    return seen


@pytest.mark.parametrize(
    "gf_struct",
    [
        [["b", 2], ["a", np.int64(1)]],
        {"b": 2, "a": 1},
        {"b": [0, 1], "a": [0]},
        (("b", range(2)), ("a", ["xy"])),
    ],
)
def test_spellings_of_gf_struct(gf_struct):
    S = Solver(10, gf_struct)
    assert [(block, g.data.shape) for block, g in S.G0_iw] == [("b", (2050, 2, 2)), ("a", (2050, 1, 1))]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"beta": -1}, ValueError, "beta"),
        ({"beta": float("nan")}, ValueError, "beta"),
        ({"beta": "10"}, TypeError, "beta"),
        ({"n_tau": 100}, ValueError, "Raise it to 2050"),
        ({"n_iw": 10.5}, TypeError, "n_iw"),
        ({"gf_struct": []}, ValueError, "empty"),
        ({"gf_struct": [("up", 1), ("up", 1)]}, ValueError, "repeats"),
        ({"gf_struct": ["up", "down"]}, TypeError, "pairs"),
        ({"Delta_interface": True}, ValueError, "'delta_interface'"),
    ],
)
def test_constructor_refuses(arguments, error, message):
    with pytest.raises(error, match=message):
        Solver(**{"beta": 10.0, "gf_struct": [("up", 1)]} | arguments)


def test_blocks_are_matched_by_name(model):
    G0 = model.solver().G0_iw
    S = Solver(model.beta, model.gf_struct[::-1], n_iw=200)
    S.G0_iw = G0
    S.G_iw = G0.copy()
    S.solve(h_int=model.h_int)
    assert distance(S.G_iw, model.green("iw", 200)) < 1e-6
    with pytest.raises(ValueError, match="same mesh"):
        Solver(2 * model.beta, model.gf_struct, n_iw=200).G0_iw = G0
    with pytest.raises(ValueError, match="one gf_struct"):
        Solver(model.beta, [("up", 1), ("dn", 1)], n_iw=200).G0_iw = G0


def test_monte_carlo_options_change_nothing_and_are_logged_once(model, caplog):
    options = {"n_cycles": 10**6, "random_seed": 5, "perform_tail_fit": True, "fit_min_w": 3, "move_double": False}
    S = model.solver()
    with caplog.at_level(logging.INFO, logger="triqs_vared"):
        S.solve(h_int=model.h_int, **options)
        assert distance(S.Sigma_iw, model.solved().Sigma_iw) == 0
        S.solve(h_int=model.h_int, **options)
    (message,) = [line for line in caplog.messages if "no effect" in line]
    assert all(name in message for name in options)
    assert S.last_solve_parameters["n_cycles"] == 10**6
    assert S.last_solve_parameters["length_cycle"] == 50


def test_own_options_reach_the_solver(model, calls):
    S = model.solver(n_bath=1)
    S.solve(h_int=model.h_int, max_time=-1)
    first = S.result
    S.solve(h_int=model.h_int, n_bath=4, max_time=600)
    S.solve(h_int=model.h_int, start=None, engine="native")
    assert [(o["n_bath"], o["engine"], o["max_time"]) for o in calls] == [
        (1, "atom_diag", None),
        (4, "native", 600),
        (1, "native", None),
    ]
    assert calls[0]["start"] is None and calls[1]["start"] is first and calls[2]["start"] is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_cycle": 10}, ValueError, "Did you mean 'n_cycles'"),
        ({"nbath": 1}, ValueError, "Did you mean 'n_bath'"),
        ({"measure_G2_tau": True}, ValueError, "measure_G2_tau: this solver does not offer"),
        ({"measure_G2_iwll_ph": True}, ValueError, "measure_G2_iwll_ph: this solver does not offer"),
        ({"measure_G2_iw_ph": True, "measure_G2_blocks": {("up", "x")}}, ValueError, "measure_G2_blocks holds"),
        ({"measure_G2_iw": True, "measure_G2_n_fermionic": 10**5}, ValueError, "GB of memory"),
        ({"h_int": None}, ValueError, "needs h_int"),
        ({"h_int": n("up_0", 0) * n("down", 0)}, ValueError, "up_0"),
        ({"h_loc0": n("up", 0)}, ValueError, "delta_interface"),
        ({"measure_O_tau": n("up", 0)}, TypeError, "pair"),
        ({"measure_O_tau": (c("up", 0), n("up", 0))}, ValueError, "particle number"),
        ({"measure_O_tau": (n("up", 1), n("up", 0))}, ValueError, "not in gf_struct"),
        ({"partition_method": "quantum_numbers"}, ValueError, "needs a list"),
        ({"n_bath": -1}, ValueError, "n_bath"),
    ],
)
def test_a_refused_solve_leaves_the_results(model, options, error, message):
    S = model.solved()
    before, G, Delta = dict(vars(S)), S.G_iw.copy(), S.Delta_tau.copy()
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.3)
    with pytest.raises(error, match=message):
        S.solve(**{"h_int": model.h_int} | options)
    assert all(vars(S)[name] is value for name, value in before.items())
    assert distance(S.G_iw, G) == distance(S.Delta_tau, Delta) == 0


def test_delta_interface_refuses(model):
    S = model.solver(delta_interface=True)
    with pytest.raises(AttributeError, match="Fill Delta_tau"):
        S.G0_iw << 0
    with pytest.raises(ValueError, match="needs h_loc0"):
        S.solve(h_int=model.h_int)
    with pytest.raises(ValueError, match="Move the interaction"):
        S.solve(h_int=model.h_int, h_loc0=model.h_int)


def test_unfilled_G0_is_refused(model):
    with pytest.raises(ValueError, match="G0_iw"):
        Solver(model.beta, model.gf_struct).solve(h_int=model.h_int)


def test_negative_frequencies_count(model):
    S = model.solver()
    exact = S.G0_iw["up"].data.copy()
    S.G0_iw["up"].data[:] = exact + 1e-3j  # cancels in the mean of G0(iω) and G0(−iω)†
    with pytest.warns(AccuracyWarning, match=r"G0_iw\['up'\] violates .* by 2.0e-03"):
        S.solve(h_int=model.h_int)
    assert distance(S.G_iw, model.green("iw", S.n_iw)) < 1e-6
    S.G0_iw["up"].data[: S.n_iw] = 0
    with pytest.raises(ValueError, match="whole mesh"):
        S.solve(h_int=model.h_int)
    S.G0_iw["up"].data[0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        S.solve(h_int=model.h_int)
