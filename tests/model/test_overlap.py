"""Input in a non-orthogonal basis is refused for that, and nothing else is."""

import numpy as np
import pytest
from scipy.linalg import sqrtm

from models import number
from support import matsubara, semicircle
from triqs_vared import ImpurityProblem

H = np.array([[-1.0, 0.2], [0.2, -0.6]])
H_INT = number(("a", 0), ("a", 1))
BATHS = {
    "band": lambda z: (semicircle(z) / 4, semicircle(z - 0.3, 2.0)),
    "wide": lambda z: (-0.5j + 0 * z, -0.1j + 0 * z),
    "far": lambda z: (16 / (z + 20) + 0.1 / z, semicircle(z) / 4),
    "distant": lambda z: (100 / (z + 20), 0 * z),
    "none": lambda z: (0 * z, 0 * z),
}
OVERLAPS = {
    "off-diagonal": [[1, 0.3], [0.3, 1]],
    "small": [[1, 0.02], [0.02, 1]],
    "complex": [[1, 0.05j], [-0.05j, 1]],
    "unequal diagonal": [[1.2, 0], [0, 0.8]],
    "one too short": [[1, 0], [0, 0.97]],
    "one too long": [[1.03, 0], [0, 1]],
    "all too long": [[1.5, 0.2], [0.2, 1.3]],
}


def build(form, overlap, bath="band", beta=20.0, n_iw=1025, noise=0.0, seed=0, change=None):
    z = matsubara(beta, n_iw)[:, None, None]
    delta = np.stack(BATHS[bath](z[:, 0, 0]), axis=1)[:, :, None] * np.eye(2) + z * (np.eye(2) - overlap)
    jitter = noise * np.random.default_rng(seed).normal(size=(n_iw, 2, 2, 2)) @ [1, 1j]
    if form == "delta":
        return ImpurityProblem.from_delta(beta=beta, Delta_iw={"a": delta + jitter}, h_loc0={"a": H}, h_int=H_INT)
    G0 = np.linalg.inv(z * np.eye(2) - H - delta) + jitter
    return ImpurityProblem.from_g0(beta=beta, G0_iw={"a": G0 if change is None else change @ G0 @ change}, h_int=H_INT)


@pytest.mark.parametrize("form", ["g0", "delta"])
@pytest.mark.parametrize(("bath", "noise"), [("band", 0), ("band", 1e-6), ("wide", 0), ("none", 0)])
@pytest.mark.parametrize("kind", OVERLAPS)
def test_overlap_is_refused_with_its_cause_and_remedy(kind, bath, noise, form):
    with pytest.raises(ValueError, match=r"_iw\['a'\] is in a non-orthogonal basis.*Löwdin.*h_int"):
        build(form, OVERLAPS[kind], bath, noise=noise)


@pytest.mark.parametrize(("form", "n_iw", "noise"), [("g0", 1025, 1e-4), ("delta", 1025, 1e-2), ("g0", 25, 0)])
def test_overlap_is_seen_through_noise_and_on_a_short_mesh(form, n_iw, noise):
    with pytest.raises(ValueError, match="non-orthogonal"):
        build(form, OVERLAPS["off-diagonal"], n_iw=n_iw, noise=noise)


def test_message_gives_the_eigenvalues_and_its_remedy_works():
    overlap = np.array(OVERLAPS["off-diagonal"])
    with pytest.raises(ValueError, match=r"from 0\.7 to 1\.3\b.*S\^½ G0 S\^½"):
        build("g0", overlap)
    build("g0", overlap, change=sqrtm(overlap))


@pytest.mark.parametrize("bath", ["band", "wide"])
@pytest.mark.parametrize("factor", [0.5, 2.0])
@pytest.mark.parametrize(
    ("form", "message"), [("g0", "contradicts beta.*normalization"), ("delta", "beta.*orthonormal")]
)
def test_multiple_of_the_unit_matrix_points_to_beta(form, message, factor, bath):
    with pytest.raises(ValueError, match=message):
        build(form, factor * np.eye(2), bath)


def test_mesh_that_ends_far_below_the_bath_is_not_called_an_overlap():
    with pytest.raises(ValueError, match="pass more frequencies"):
        build("g0", np.eye(2), "distant", beta=2000.0, n_iw=12)


@pytest.mark.parametrize("form", ["g0", "delta"])
@pytest.mark.parametrize("bath", ["band", "wide", "far", "none"])
def test_no_false_alarm(bath, form):
    for beta, n_iw in [(20, 8), (20, 25), (100, 60), (1000, 40), (1000, 1025), (5, 1025)]:
        for noise in (0, 1e-6, 1e-4):
            build(form, np.eye(2), bath, beta, n_iw, noise)
