"""From a result to the attributes that CTHYB has after ``solve``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import simpson
from triqs.operators import Operator
from triqs.stat.histograms import Histogram

from ..model.arrays import hermitian
from ..model.problem import ImpurityProblem
from ..results.result import Result, occupations
from .blocks import ByBlock, block_gf, matsubara_gf
from .compat import gf
from .operators import from_matrices, from_terms
from .transforms import Poles, frequencies, green_tail, to_legendre, to_tau


@dataclass(frozen=True)
class Request:
    """One checked call of ``solve``. It has either ``G0_iw``, or ``Delta_iw`` and ``h_loc0``.

    ``Delta_tau`` is there only if the caller gave it.
    """

    problem: ImpurityProblem
    parameters: dict[str, Any]
    G0_iw: ByBlock | None = None
    Delta_iw: ByBlock | None = None
    Delta_tau: ByBlock | None = None
    h_loc0: Operator | None = None


def cthyb_outputs(result: Result, request: Request, beta: float, n_iw: int, n_tau: int, n_l: int) -> dict[str, Any]:
    """Attribute name → value, for all that is cheap. No value shares memory with ``result``."""
    iw_mesh, tau_mesh = gf.MeshImFreq(beta, "Fermion", n_iw), gf.MeshImTime(beta, "Fermion", n_tau)
    tails = green_tails(result, beta)
    G_tau = {block: to_tau(g, tails[block], beta, n_tau) for block, g in result.G_iw.items()}
    G_l = {block: to_legendre(g, tails[block], beta, n_l) for block, g in result.G_iw.items()}
    Sigma_moments = {block: hermitian(m).astype(complex) for block, m in result.Sigma_moments.items()}
    outputs = {
        "G_iw": matsubara_gf(iw_mesh, result.G_iw, "G_iw"),
        "G_iw_raw": matsubara_gf(iw_mesh, result.G_iw, "G_iw"),
        "Sigma_iw": matsubara_gf(iw_mesh, result.Sigma_iw, "Sigma_iw"),
        "Sigma_iw_raw": matsubara_gf(iw_mesh, result.Sigma_iw, "Sigma_iw"),
        "G_tau": block_gf(tau_mesh, G_tau, "G_tau"),
        "G_l": block_gf(gf.MeshLegendre(beta, "Fermion", n_l), G_l, "G_l"),
        "G_moments": {block: hermitian(m).astype(complex) for block, m in result.G_moments.items()},
        "Sigma_moments": Sigma_moments,
        "Sigma_Hartree": {block: m[0] for block, m in Sigma_moments.items()},
        # CTHYB's element (i, j) is ⟨c†_i c_j⟩, the transpose of G.density().
        "orbital_occupations": {block: np.real_if_close(n.T).copy() for block, n in occupations(result).items()},
        "solve_status": 0 if result.converged else 1,
        "last_solve_parameters": {name: value for name, value in request.parameters.items() if name != "start"},
    }

    if request.G0_iw is None:
        Delta_iw, outputs["h_loc0"] = request.Delta_iw or {}, request.h_loc0
    else:
        levels = {block: _without_rounding_noise(h, beta) for block, h in result.pole_model.h_loc0.items()}
        iw = 1j * frequencies(beta, n_iw)[:, None, None]
        Delta_iw = {b: iw * np.eye(g0.shape[1]) - levels[b] - np.linalg.inv(g0) for b, g0 in request.G0_iw.items()}
        outputs |= {"h_loc0": from_matrices(levels), "Delta_infty": list(levels.values())}
    Delta_tau = request.Delta_tau
    if Delta_tau is None:
        Delta_tau = {block: to_tau(delta, bath(result, block), beta, n_tau) for block, delta in Delta_iw.items()}
        outputs["Delta_tau"] = block_gf(tau_mesh, Delta_tau, "Delta_tau")
    outputs["h_loc"] = outputs["h_loc0"] + from_terms(request.parameters["h_int"])

    # The mean order of the hybridization expansion is −β⟨H_hyb⟩/2, which needs no sampling.
    integrand = sum(np.einsum("tij,tji->t", Delta_tau[block], g[::-1]).real for block, g in G_tau.items())
    outputs["average_order"] = float(beta * simpson(integrand, dx=beta / (n_tau - 1)))
    return outputs | empty_histograms(list(G_tau), request.parameters["measure_pert_order"])


def empty_histograms(blocks: list[str], wanted: bool) -> dict[str, Any]:
    """Histograms of no samples, since no walk takes place. Unlike None, scripts can plot and store them."""
    return {
        "perturbation_order": {block: Histogram(0, 1) for block in blocks} if wanted else None,
        "perturbation_order_total": Histogram(0, 1) if wanted else None,
    }


def green_tails(result: Result, beta: float) -> dict[str, Poles]:
    return {
        block: green_tail(
            result.pole_model.h_loc0[block],
            bath(result, block),
            result.Sigma_moments[block],
            frequencies(beta, len(Sigma))[-1],
            Sigma[-1],
        )
        for block, Sigma in result.Sigma_iw.items()
    }


def bath(result: Result, block: str) -> Poles:
    return Poles(np.asarray(result.pole_model.energies[block]), np.asarray(result.pole_model.couplings[block]))


def _without_rounding_noise(h: np.ndarray, beta: float) -> np.ndarray:
    """AtomDiag takes any nonzero element for a hopping, and any imaginary part for a reason to turn complex."""
    floor = 1e-12 * max(np.abs(h).max(), 1 / beta)
    h = hermitian(h)
    return np.where(np.abs(h.real) > floor, h.real, 0) + 1j * np.where(np.abs(h.imag) > floor, h.imag, 0)
