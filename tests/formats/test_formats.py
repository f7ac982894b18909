"""Files of every released format must open whole. Add a file for a new version; never rewrite an old one.

``result_<version>.h5`` holds the solution of `MODEL` with n_bath=1. The others hold further kinds of result, each
beside the `readings` that its own release gave.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest

from brute_force import BruteForce
from readings import readings
from triqs_vared import kanamori, load, solve
from triqs_vared.files.image import FORMAT_VERSION

HERE = Path(__file__).parent
SPINS = ("up", "dn")
MODEL = {
    "beta": 8.0,
    "h_loc0": dict.fromkeys(SPINS, np.array([[-0.7]])),
    "energies": dict.fromkeys(SPINS, np.array([-0.6, 0.4])),
    "couplings": dict.fromkeys(SPINS, np.array([[0.35, 0.3]])),
    "h_int": kanamori(1, 2.0, 0.0),
}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_result_opens_whole(version):
    path, exact = HERE / f"result_{version}.h5", BruteForce(**MODEL)
    result = load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == version
        assert result.free_energy == file.attrs["free_energy"]
        for name in ("G_iw", "Sigma_iw", "density"):
            np.testing.assert_allclose(getattr(result, name)["up"], file[name]["up"][()], atol=1e-13)
    assert 0 < result.free_energy - exact.free_energy < 0.05
    assert np.abs(result.G_iw["up"] - exact.G(1j * result.omega_n)["up"]).max() < 0.02
    omega = np.linspace(-3, 3, 7)
    assert np.abs(result.G_w(omega, 1.0)["up"] - exact.G(omega + 1j)["up"]).max() < 0.15
    assert np.abs(result.Sigma_w(omega, 1.0)["up"] - exact.Sigma(omega + 1j)["up"]).max() < 0.2
    assert result.expectation(MODEL["h_int"]) == pytest.approx(exact.expectation(MODEL["h_int"]), abs=0.03)
    assert solve(result.problem, n_bath=1, start=result).free_energy == pytest.approx(result.free_energy, abs=1e-8)


@pytest.mark.parametrize("path", sorted(HERE.glob("result_*.npz")), ids=lambda path: path.stem)
def test_every_reading_is_what_it_was_and_survives_saving_again(path, tmp_path):
    result = load(path.with_suffix(".h5"))
    result.save(tmp_path / "new.h5")
    with np.load(path) as stored:
        for found in map(readings, (result, load(tmp_path / "new.h5"))):
            for name, value in stored.items():
                if value.dtype.kind == "U":
                    assert found[name] == value
                else:  # chi alone is computed anew, from a fit
                    np.testing.assert_allclose(found[name], value, 0, 1e-6 if name == "chi" else 1e-12, err_msg=name)


def test_stored_diagrams_are_weighed_again(caplog):
    """The file holds a sampled solution of `MODEL` as a stored Solver does, with a part of its diagrams."""
    stored, exact = load(HERE / "result_5_sampled.h5"), BruteForce(**MODEL)
    with caplog.at_level("INFO", "triqs_vared"):
        again = solve(stored.problem, start=stored, sampling=True, tolerance=1.0)
    assert stored.route == "sampled" and "reached 1600 diagrams" in caplog.text and "drawn anew" not in caplog.text
    for result in (stored, again):
        assert np.abs(result.G_iw["up"] - exact.G(1j * result.omega_n)["up"]).max() < 4 * result.error_estimate < 0.15
