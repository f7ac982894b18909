import pickle

import h5py
import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from triqs.operators import Operator, n

from interfaces.exact import bethe_step, dimer, distance, quadratic
from triqs_vared import Solver
from triqs_vared.interfaces.triqs.compat import gf
from triqs_vared.interfaces.triqs.storage import safe_reading


@pytest.fixture(params=["archive", "pickle"])
def restore(request, tmp_path):
    def through_archive(S):
        with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
            archive["S"] = S
        with HDFArchive(str(tmp_path / "solver.h5"), "r") as archive:
            return archive["S"]

    return through_archive if request.param == "archive" else lambda S: pickle.loads(pickle.dumps(S))


def assert_same(first, second, name):
    assert type(first) is type(second), name
    if isinstance(first, gf.BlockGf):
        assert list(first.indices) == list(second.indices) and first.mesh == second.mesh, name
        assert distance(first, second) == 0, name
    elif isinstance(first, gf.Block2Gf):
        for (pair, ours), (other, theirs) in zip(first, second, strict=True):
            assert pair == other and ours.mesh == theirs.mesh and np.array_equal(ours.data, theirs.data), name
    elif isinstance(first, Operator):
        assert list(first) == list(second), name
    elif isinstance(first, gf.Gf):
        np.testing.assert_allclose(first.data, second.data, rtol=0, atol=1e-12, err_msg=name)
    elif name == "density_matrix":  # like O_tau, it is computed anew
        for ours, theirs in zip(first, second, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)
    else:
        np.testing.assert_equal(first, second, err_msg=name)


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("delta_interface", [False, True])
def test_every_attribute_comes_back(restore, solved, delta_interface):
    model = dimer()
    S = model.solver(delta_interface=delta_interface, mixing="bath")
    S.set_real_axis(gf.MeshReFreq(-2.0, 2.0, 11), eta=0.2)
    if solved:
        S.solve(
            h_int=model.h_int / 3,  # more digits than an Operator prints
            h_loc0=quadratic(model.h_loc0) if delta_interface else None,
            measure_O_tau=(n("up", 0), n("dn", 1)),
            measure_pert_order=True,
            measure_F_tau=True,
            measure_G2_iw_ph=True,
            measure_G2_n_bosonic=2,
            measure_G2_n_fermionic=2,
            measure_G2_blocks={("up", "dn")},
            move_global={"flip": {("up", 0): ("dn", 0)}},
        )
    S.Sigma_iw << 0.5 * S.Sigma_iw + 0.1  # what the script has done to it is part of the state
    restored = restore(S)
    unlike_by_identity = {"result", "h_loc_diagonalization", *(["G0_iw"] if delta_interface else [])}
    for name in dir(S):
        if not name.startswith("_") and name not in unlike_by_identity:
            value = getattr(S, name)
            if not hasattr(value, "__self__"):
                assert_same(value, getattr(restored, name), name)


@pytest.mark.parametrize("options", [{"n_bath": 1}, {"sampling": True, "tolerance": 1.0}], ids=str)
def test_a_restored_solver_continues_with_the_same_numbers(restore, options):
    S = Solver(10.0, [("up", 1), ("down", 1)], n_iw=100, **options)
    S.G_iw << gf.SemiCircular(1.0)
    bethe_step(S)
    restored = restore(S)
    for solver in (S, restored):
        bethe_step(solver)
    assert distance(S.Sigma_iw, restored.Sigma_iw) == 0
    assert S.free_energy == restored.free_energy


def test_a_newer_format_is_refused():
    stored = Solver(10.0, [("up", 1)]).__reduce_to_dict__() | {"format_version": 99}
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        Solver.__factory_from_dict__("S", stored)


def test_an_archive_that_is_open_for_writing_or_has_moved_is_read(tmp_path, monkeypatch):
    S = Solver(10.0, [("up", 1)], n_iw=10, n_tau=21)
    S.G_iw << gf.SemiCircular(1.0)
    monkeypatch.chdir(tmp_path)
    with HDFArchive("run.h5", "w") as archive:
        archive["loop"] = {"solvers": [S]}
        assert distance(archive["loop"]["solvers"][0].G_iw, S.G_iw) == 0
        monkeypatch.chdir(tmp_path.parent)
        assert distance(archive["loop/solvers/0"].G_iw, S.G_iw) == 0


def test_what_cannot_be_stored_is_named(tmp_path):
    S = Solver(10.0, [("up", 1)])
    S.G_tau = object()
    with pytest.raises(TypeError, match="G_tau cannot be stored"):
        HDFArchive(str(tmp_path / "S.h5"))["S"] = S


def test_an_archive_in_memory_is_read():
    with HDFArchive() as archive:
        archive["S"] = Solver(10.0, [("up", 1)], n_iw=10, n_tau=21)
        assert archive["S"].n_tau == 21


@pytest.fixture
def read_again(tmp_path):
    S = Solver(10.0, [("up", 1)], n_iw=10, n_tau=21)
    S.set_real_axis(gf.MeshReFreq(-1.0, 1.0, 5))
    with HDFArchive(str(tmp_path / "S.h5"), "w") as file:
        file["S"] = S

    def read():
        with HDFArchive(str(tmp_path / "S.h5"), "r") as file:
            return file["S"]

    return read


@pytest.mark.parametrize("kind", [AttributeError, KeyError, TypeError, ValueError])
@pytest.mark.parametrize("step", ["safe_reading.walk", "archive.from_json"])
def test_an_error_of_our_reader_is_not_called_damage(read_again, monkeypatch, step, kind):
    def fail(*_):
        raise kind("our own")

    monkeypatch.setattr(f"triqs_vared.interfaces.triqs.storage.{step}", fail)
    with pytest.raises(kind, match=r"^'?our own'?$"):
        read_again()


def test_a_wrong_call_of_a_library_is_not_called_damage(read_again, monkeypatch):
    monkeypatch.setattr(safe_reading, "walk", lambda group, *_: group["no such entry"])
    with pytest.raises(RuntimeError, match="cannot read even what it has just written"):
        read_again()


def test_a_reader_that_changes_the_values_is_not_called_damage(read_again, monkeypatch):
    monkeypatch.setattr(safe_reading, "_read_entry", lambda view, name: 0 if name == "w_mesh" else view[name])
    with pytest.raises(RuntimeError, match="cannot read even what it has just written"):
        read_again()


def test_a_class_of_another_triqs_is_not_called_damage(read_again, tmp_path):
    with h5py.File(tmp_path / "S.h5", "r+") as file:
        file["S/w_mesh"].attrs["Format"] = "LaterMesh"
    with pytest.raises(ValueError, match=r"^/S/w_mesh is of the class 'LaterMesh', which this TRIQS does not know"):
        read_again()
