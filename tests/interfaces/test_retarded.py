"""However a script for CT-SEG or CT-INT hands over a retarded interaction, it is refused by name."""

import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import Operator

from triqs_vared import Solver, SolverCore, solve_generic
from triqs_vared.interfaces.triqs.compat import gf

STRUCTURE = [("up", 1), ("dn", 1)]
NAMES = ["D0_iw", "D0_tau", "Jperp_iw", "Jperp_tau"]


@pytest.fixture
def D0():
    mesh = gf.MeshImFreq(10.0, "Boson", 10)
    return gf.Block2Gf(["up", "dn"], ["up", "dn"], lambda *_: gf.Gf(mesh=mesh, target_shape=(1, 1)))


@pytest.mark.parametrize("kind", [Solver, SolverCore])
@pytest.mark.parametrize("name", NAMES)
def test_solver(kind, name, D0):
    S, message = kind(10.0, STRUCTURE), f"{name} belongs to a retarded interaction"
    with pytest.raises(ValueError, match=message):
        setattr(S, name, D0)
    with pytest.raises(AttributeError, match=message):
        getattr(S, name) << D0
    with pytest.raises(ValueError, match=message):
        S.solve(h_int=Operator(), **{name: D0})
    with pytest.raises(ValueError, match=message):
        kind(10.0, STRUCTURE, **{name: D0})
    setattr(S, name, None)
    assert not hasattr(S, name) and name not in dir(S)


@pytest.mark.parametrize("mesh", [gf.MeshImFreq(10.0, "Fermion", 50), gf.MeshReFreq(-1.0, 1.0, 11)])
def test_solve_generic(mesh, D0):
    problem = gf.BlockGf(mesh=mesh, gf_struct=STRUCTURE), Operator(), Operator()
    with pytest.raises(ValueError, match="D0_iw belongs to a retarded interaction"):
        solve_generic(*problem, D0)
    for name in NAMES:
        with pytest.raises(ValueError, match=f"{name} belongs to a retarded interaction"):
            solve_generic(*problem, **{name: D0})
