"""Archived solvers of every released format must open whole. Add a file for a new version; never rewrite an old one.

Each holds the solution of `MODEL` with n_bath=1.
"""

import itertools
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from triqs.operators import n

from brute_force import BruteForce
from triqs_vared import Solver, kanamori
from triqs_vared.interfaces.triqs.storage.archive import FORMAT_VERSION

HERE = Path(__file__).parent
SPINS = ("up", "dn")
MODEL = {
    "beta": 8.0,
    "h_loc0": dict.fromkeys(SPINS, np.array([[-0.7]])),
    "energies": dict.fromkeys(SPINS, np.array([-0.6, 0.4])),
    "couplings": dict.fromkeys(SPINS, np.array([[0.35, 0.3]])),
    "h_int": kanamori(1, 2.0, 0.0),
}
VERSIONS = range(1, FORMAT_VERSION + 1)


def read(path):
    with HDFArchive(str(path), "r") as archive:
        return archive["S"]


def as_complex(dataset):
    return dataset[()] @ [1, 1j]


@pytest.fixture
def copy(tmp_path):
    """Each copy has a new name, since a caught error can keep the last one open."""
    paths = (tmp_path / f"{k}.h5" for k in itertools.count())
    return lambda version=FORMAT_VERSION: shutil.copy(HERE / f"solver_{version}.h5", next(paths))


@pytest.mark.parametrize("version", VERSIONS)
def test_solver_opens_whole_and_continues(version):
    path, exact = HERE / f"solver_{version}.h5", BruteForce(**MODEL)
    solver = read(path)
    assert type(solver) is Solver
    with h5py.File(path) as file:
        assert file["S/format_version"][()] == version
        for name in ("G0_iw", "Delta_tau", "G_iw", "Sigma_iw", "G_iw_raw", "Sigma_iw_raw", "G_tau", "G_l"):
            np.testing.assert_array_equal(getattr(solver, name)["dn"].data, as_complex(file[f"S/{name}/dn/data"]))
    stored = solver.G_iw["up"].data.copy()
    assert np.abs(stored[solver.n_iw :] - exact.G(1j * solver.result.omega_n)["up"]).max() < 0.02
    assert 0 < solver.free_energy - exact.free_energy < 0.05
    assert solver.last_solve_parameters.h_int == 2.0 * n("up", 0) * n("dn", 0)
    solver.solve(**solver.last_solve_parameters)
    assert np.abs(solver.G_iw["up"].data - stored).max() < 0.02


def test_format_1_keeps_its_numbers_when_stored_again(tmp_path):
    with HDFArchive(str(tmp_path / "new.h5"), "w") as archive:
        archive["S"] = read(HERE / "solver_1.h5")
    for S in (read(HERE / "solver_1.h5"), read(tmp_path / "new.h5")):
        assert S.Sigma_moments["up"].ravel().tolist() == [0.9369916135730131, 0.9960299432398675]
        assert S.densities["dn"].tolist() == [0.46849580678650654]
        assert (S.average_order, S.solve_status, S.Delta_infty[1].item()) == (1.5830344706160302, 0, -0.7)
        assert S.h_loc == 2.0 * n("up", 0) * n("dn", 0) - 0.7 * (n("up", 0) + n("dn", 0))
        assert S.F_tau is None and S.last_solve_parameters.n_bath == 1


def test_h5py_alone_reads_the_physics():
    S = read(HERE / "solver_2.h5")
    with h5py.File(HERE / "solver_2.h5") as file:
        group = file["S"]
        assert set(json.loads(group["checksums"][()])) == set(group) - {"checksums", "format_version"}
        assert group["beta"][()] == 8.0 and list(group["block_sizes"]) == [1, 1]
        np.testing.assert_array_equal(as_complex(group["Sigma_moments/up"]), S.Sigma_moments["up"])
        assert group["h_int/factors"][()].tolist() == [[2, 1, -1, -2]]
        assert as_complex(group["h_int/coefficients"]).tolist() == [2.0]
        page = (HERE.parents[1] / "doc" / "reference" / "files.md").read_text().partition("### File format")[2]
        assert [name for name in group if f"`{name}`" not in page] == []


def datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Dataset) else None)
    return names


def test_a_flipped_bit_in_any_dataset_is_refused(copy):
    for name in datasets(copy()):
        if "/up/mesh" in name:  # one block's mesh stands for both
            continue
        with h5py.File(path := copy(), "r+") as file:
            value = file[name][()]
            raw = bytearray(value if isinstance(value, bytes) else value.tobytes())
            raw[len(raw) // 2 if isinstance(value, bytes) else 0] ^= 1
            file[name][()] = (
                bytes(raw) if isinstance(value, bytes) else np.frombuffer(raw, value.dtype).reshape(value.shape)
            )
        with pytest.raises(ValueError, match="damaged"):
            read(path)


def test_any_missing_entry_is_refused(copy):
    with h5py.File(copy()) as file:
        names = [*file["S"], "G_iw/up", "G_iw/dn/data", "h_loc/factors", "Sigma_moments/dn"]
    for name in names:
        with h5py.File(path := copy(), "r+") as file:
            del file["S"][name]
        with pytest.raises(ValueError, match="damaged"):
            read(path)


@pytest.mark.parametrize("name", ["values", "constr_parameters", "G0_iw", "Sigma_iw", "result"])
def test_a_missing_entry_of_format_1_is_refused(copy, name):
    with h5py.File(path := copy(1), "r+") as file:
        del file["S"][name]
    with pytest.raises(ValueError, match=f"entry '{name}' is missing"):
        read(path)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", ["hard circle", "soft circle", "link", "external data", "virtual data", "huge"])
def test_links_and_data_elsewhere_are_refused(copy, tmp_path, version, kind):
    other = shutil.copy(HERE / f"solver_{version}.h5", tmp_path / "other.h5")
    with h5py.File(path := copy(version), "r+") as file:
        group = file["S"]
        image = group.pop("result")[()]
        if kind.endswith("circle"):
            group["result"] = image
            group["G_iw/again"] = group if kind == "hard circle" else h5py.SoftLink("/S")
        elif kind == "link":
            group["result"] = h5py.ExternalLink(str(other), "S/result")
        elif kind == "external data":
            image.tofile(tmp_path / "raw")
            group.create_dataset("result", image.shape, "u1", external=[(str(tmp_path / "raw"), 0, len(image))])
        elif kind == "virtual data":
            layout = h5py.VirtualLayout(image.shape, "u1")
            layout[:] = h5py.VirtualSource(str(other), "S/result", image.shape)
            group.create_virtual_dataset("result", layout)
        else:
            group.create_dataset("result", (2**40,), "u1", chunks=(1024,))
    with pytest.raises(ValueError, match=r"cyclic|link to another file|data in another file|impossible type or size"):
        read(path)
