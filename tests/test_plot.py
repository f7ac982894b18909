"""The curves that are drawn, against closed forms and brute force."""

import sys

import numpy as np
import pytest

from brute_force import BruteForce
from models import paper_model, random_model
from support import bethe
from triqs_vared import ImpurityProblem, plot, solve

Figure = pytest.importorskip("matplotlib.figure", reason="plots need matplotlib").Figure


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def exact():
    model = random_model(1, n_orbitals=2, n_levels=1)
    return BruteForce(**model), solve(ImpurityProblem.from_poles(**model), n_bath=1)


@pytest.fixture(scope="module")
def small():
    return solve(ImpurityProblem.from_poles(**paper_model(-0.3, beta=40)), n_bath=1, correction=False)


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_spectrum_draws_each_distinct_orbital_once(exact, ax):
    reference, result = exact
    omega = np.linspace(-5, 5, 41)
    drawn = curves(plot.spectrum(result, ax, omega=omega, eta=0.2))
    assert list(drawn) == ["up 0", "up 1"]
    assert drawn["up 1"][1] == pytest.approx(-reference.G(omega + 0.2j)["up"][:, 1, 1].imag / np.pi, abs=1e-7)


def test_the_default_window_holds_the_spectrum(small, ax):
    omega, values = curves(plot.spectrum(small, ax, orbitals=[("dn", 0)], label="mine"))["mine"]
    assert values.sum() * (omega[1] - omega[0]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("real_axis", [False, True])
def test_self_energy(exact, ax, real_axis):
    reference, result = exact
    drawn = curves(plot.self_energy(result, ax, **({"omega": [-1.0, 0.5], "eta": 0.3} if real_axis else {})))
    x = drawn["Im, up 0"][0]
    *sigma, static = reference.Sigma(np.append(x + 0.3j if real_axis else 1j * x, 1e3j))["up"][:, 0, 0]
    assert drawn["Re, up 0"][1] + 1j * drawn["Im, up 0"][1] == pytest.approx(np.array(sigma) - static.real, abs=1e-3)


@pytest.fixture(scope="module")
def metal():
    return solve(bethe(), n_bath=3)


def test_smooth_curves_have_their_error_bands(metal, ax):
    omega = np.linspace(-3, 3, 31)
    values = curves(plot.spectrum(metal, ax, omega=omega))["up 0"][1]
    error = metal.error_of(lambda r: r.G_w(omega)["up"].ravel().imag / np.pi)
    assert values == pytest.approx(-metal.G_w(omega)["up"].ravel().imag / np.pi)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx((values + error).max())
    assert len(plot.self_energy(metal, ax, omega=omega).collections) == 3


def test_bands_are_the_lattices_spectral_function(metal, ax):
    """The second row has no interaction."""
    omega, band = np.linspace(-1, 1, 21), np.linspace(-1, 1, 5)
    h = band[:, None, None] * np.diag([1.0, -0.5]) + 0.2j * np.array([[0, 1], [-1, 0]])
    plot.bands(metal, h, ax, mu=1.0, omega=omega, eta=0.1, orbitals=[("dn", 0), None], ticks=[(0, "Γ"), (4, "X")])
    sigma = metal.Sigma_w(omega, 0.1)["dn"] * np.diag([1, 0])
    green = np.linalg.inv((omega + 1 + 0.1j)[:, None, None] * np.eye(2) - sigma - h[1])
    assert np.asarray(ax.collections[0].get_array())[:, 1] == pytest.approx(-np.einsum("wii->w", green).imag / np.pi)
    assert ax.lines[0].get_ydata() == pytest.approx(np.linalg.eigvalsh(h)[:, 0])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Γ", "X"]
    for name, wrong in {"hamiltonian": (np.triu(h), {}), "orbitals": (h, {"orbitals": [("up", 0)]})}.items():
        with pytest.raises(ValueError, match=name):
            plot.bands(metal, wrong[0], ax, **wrong[1])


def test_hybridization(small, ax):
    drawn = curves(plot.hybridization(small, ax))
    x, given = drawn["up 0, input"]
    (level,), ((V,),) = small.cluster.energies["up"], small.cluster.couplings["up"]
    assert given == pytest.approx(sum(0.81 / (1j * x - e) for e in np.linspace(-1.3, 0.7, 6)).imag)
    assert drawn["up 0, cluster"][1] == pytest.approx((V**2 / (1j * x - level)).imag)


def test_basis_shows_normalized_orbitals(small, ax):
    drawn = {label: data for label, data in curves(plot.basis(small, ax)).items() if "w =" in label}
    assert len(drawn) == 2
    for label, (energies, values) in drawn.items():
        assert energies == pytest.approx(np.linspace(-1.3, 0.7, 6))
        assert values @ values + float(label.split()[-1]) ** 2 == pytest.approx(1, abs=2e-3)


def test_errors(small, ax, monkeypatch):
    with pytest.raises(ValueError, match="orbitals"):
        plot.spectrum(small, ax, orbitals=[("up", 1)])
    with pytest.raises(ValueError, match="omega"):
        plot.self_energy(small, ax, eta=0.1)
    with pytest.raises(TypeError, match="result"):
        plot.basis(small.problem, ax)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.spectrum(small)
