"""Lists of indices in gf_struct never move an operator to another orbital without a word."""

import pickle

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from triqs.operators import n

from interfaces.exact import distance
from triqs_vared import Solver
from triqs_vared.interfaces.triqs.compat import gf

FIRST, SECOND = (n("up", i) * n("dn", i) for i in (0, 1))


def atom(indices, **arguments):
    S = Solver(5.0, [("up", indices), ("dn", indices)], n_iw=40, n_tau=101, **arguments)
    if not S.delta_interface:
        S.G0_iw << gf.inverse(gf.iOmega_n + np.diag([0.5, 0.2]))
    return S


@pytest.mark.parametrize(
    ("indices", "h_int"),
    [
        ([1, 2], SECOND),
        ([1, 2], list(SECOND)),
        ([1, 2], SECOND + n("up", 2) * n("dn", 2)),
        (np.array([1, 0]), FIRST + 2 * SECOND),
        (["xy", "yz"], n("up", "xy") * n("dn", "xy")),
    ],
)
def test_operators_that_may_mean_labels_are_refused(indices, h_int):
    with pytest.raises(ValueError, match=r"h_int acts on .* Write gf_struct=\[\('up', 2\), \('dn', 2\)\]"):
        atom(indices).solve(h_int=h_int)


@pytest.mark.parametrize(
    ("indices", "h_int"),
    [([0, 1], SECOND), (["xy", "yz"], SECOND), ([1, 2], FIRST + 2 * SECOND), ([1, 0], FIRST + SECOND)],
)
def test_operators_that_mean_positions_work(indices, h_int):
    S, plain = atom(indices), atom(2)
    S.solve(h_int=iter(h_int))
    plain.solve(h_int=h_int)
    assert distance(S.Sigma_iw, plain.Sigma_iw) == 0 and S.h_loc == plain.h_loc


@pytest.mark.parametrize(
    "options",
    [
        {"h_loc0": n("up", 1)},
        {"measure_O_tau": (n("up", 1), n("dn", 1))},
        {"quantum_numbers": [n("up", 1)], "partition_method": "quantum_numbers"},
    ],
)
def test_every_option_with_operators_is_checked(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} acts on"):
        atom([1, 0], delta_interface=True).solve(**{"h_int": FIRST + SECOND, "h_loc0": [np.eye(2)] * 2} | options)


def test_susceptibility_and_restored_solvers_know_the_labels(tmp_path):
    S, archive, mesh = atom([1, 0]), HDFArchive(str(tmp_path / "S.h5")), gf.MeshImFreq(5.0, "Boson", 2)
    S.solve(h_int=FIRST + SECOND)
    archive["S"] = S
    for solver in (S, archive["S"], pickle.loads(pickle.dumps(S))):
        assert solver.susceptibility("spin", mesh).data[1].real > 0
        with pytest.raises(ValueError, match="channel acts on"):
            solver.susceptibility(n("up", 1), mesh)
