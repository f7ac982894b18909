"""From a result to the attributes that CTHYB has after ``solve``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, exprel

from ...model.arrays import ROUNDING, dagger, hermitian, largest, scaled_identity
from ...model.functions.dyson import inverse_dyson
from ...model.triqs_operator import from_terms
from ...results.result import Result, normal_baths, occupations
from .compat import gf
from .cthyb.parameters import SolveParametersT
from .cthyb.walk import empty_histograms
from .functions.blocks import ByBlock, block_gf, matsubara_gf
from .functions.tails import Tails, tails_of
from .functions.transforms import to_legendre, to_tau
from .operators import from_matrices, split_h_loc0
from .request import Request

# CTHYB samples F in several ways, which all have the same mean. Attribute → the options that ask for it.
F_OUTPUTS: Mapping[str, tuple[str, ...]] = {
    "F_tau": ("measure_F_tau", "measure_F_tau_worm"),
    "F_tau_partition": ("measure_F_tau_partition",),
    "F_l_worm": ("measure_F_l_worm",),
    "F_l_partition": ("measure_F_l_partition",),
}


def cthyb_outputs(result: Result, request: Request, n_tau: int, n_l: int) -> dict[str, Any]:
    """Attribute name → value, for all that is cheap. No value shares memory with ``result``."""
    beta, iw, G_iw, Sigma_iw = request.problem.beta, 1j * result.omega_n, result.G_iw, result.Sigma_iw
    iw_mesh = gf.MeshImFreq(beta, "Fermion", len(iw))
    tau_mesh, l_mesh = gf.MeshImTime(beta, "Fermion", n_tau), gf.MeshLegendre(beta, "Fermion", n_l)
    tails, parameters = tails_of(result), request.parameters
    Sigma_moments = {block: hermitian(m).astype(complex) for block, m in result.Sigma_moments.items()}
    outputs = {
        "G_iw": matsubara_gf(iw_mesh, G_iw, "G_iw"),
        "G_iw_raw": matsubara_gf(iw_mesh, G_iw, "G_iw"),
        "Sigma_iw": matsubara_gf(iw_mesh, Sigma_iw, "Sigma_iw"),
        "Sigma_iw_raw": matsubara_gf(iw_mesh, Sigma_iw, "Sigma_iw"),
        "G_tau": block_gf(tau_mesh, {b: to_tau(g, tails[b].G, beta, n_tau) for b, g in G_iw.items()}, "G_tau"),
        "G_l": block_gf(l_mesh, {b: to_legendre(g, tails[b].G, beta, n_l) for b, g in G_iw.items()}, "G_l"),
        "G_moments": {block: hermitian(m).astype(complex) for block, m in result.G_moments.items()},
        "Sigma_moments": Sigma_moments,
        "Sigma_Hartree": {block: m[0] for block, m in Sigma_moments.items()},
        # CTHYB's element (i, j) is ⟨c†_i c_j⟩, the transpose of G.density().
        "orbital_occupations": {block: np.real_if_close(n.T).copy() for block, n in occupations(result).items()},
        "solve_status": 0 if result.converged else 1,
        "last_solve_parameters": SolveParametersT(**{k: value for k, value in parameters.items() if k != "start"}),
    }

    if request.G0_iw is None:
        Delta_iw, outputs["h_loc0"] = request.Delta_iw or {}, request.h_loc0
        levels = split_h_loc0(request.h_loc0, request.problem.gf_struct)[0]
    else:
        levels = {b: _without_rounding_noise(bath.constant, beta) for b, bath in normal_baths(result).items()}
        Delta_iw = {b: inverse_dyson(iw, request.G0_iw[b]) - h for b, h in levels.items()}
        outputs |= {"h_loc0": from_matrices(levels), "Delta_infty": list(levels.values())}
    if not request.has_Delta_tau:
        Delta_tau = {block: to_tau(delta, tails[block].Delta, beta, n_tau) for block, delta in Delta_iw.items()}
        outputs["Delta_tau"] = block_gf(tau_mesh, Delta_tau, "Delta_tau")
    outputs["h_loc"] = outputs["h_loc0"] + from_terms(parameters["h_int"])
    outputs["average_order"] = sum(_order(Delta_iw[b], g, tails[b], beta, iw) for b, g in G_iw.items())

    for name, switches in F_OUTPUTS.items():
        outputs[name] = None
        if any(parameters[switch] for switch in switches):
            mesh, transform = (tau_mesh, to_tau) if name.startswith("F_tau") else (l_mesh, to_legendre)
            F: ByBlock = {}
            for b, g in G_iw.items():
                n = g.shape[1]
                joint = _joint(g, scaled_identity(iw, n) - levels[b] - Delta_iw[b], tails[b].weight)
                F[b] = transform(joint, tails[b].joint, beta, len(mesh))[:, n:, :n]
            outputs[name] = block_gf(mesh, F, name)
    return outputs | empty_histograms(G_iw, parameters["measure_pert_order"])


def _joint(G: np.ndarray, inverse_G0: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """F = G0⁻¹ G − Z as the lower left quarter of a function with f(−iω) = f(iω)†, as the transforms need.

    That is ΣG, less the constant that it has if the ``weight`` Z of G is not 1.
    """
    return np.block([[G, G @ inverse_G0 - weight], [inverse_G0 @ G - weight, 0 * G]])


def _order(Delta: np.ndarray, G: np.ndarray, tails: Tails, beta: float, iw: np.ndarray) -> float:
    """The mean order of the hybridization expansion, −β⟨H_hyb⟩/2 = −Σ_n tr Δ(iω_n) G(iω_n) over all frequencies."""
    low = np.minimum.outer(tails.Delta.energies, tails.G.energies)
    high = np.maximum.outer(tails.Delta.energies, tails.G.energies)
    fermi_slope = expit(-beta * low) * expit(beta * high) * exprel(-beta * (high - low))
    poles = beta**2 * np.sum(np.abs(dagger(tails.Delta.couplings) @ tails.G.couplings) ** 2 * fermi_slope)
    rest = np.einsum("wii->", Delta @ G - tails.Delta(iw) @ tails.G(iw))
    return float(poles - 2 * rest.real)


def _without_rounding_noise(h: np.ndarray, beta: float) -> np.ndarray:
    """AtomDiag takes any nonzero element for a hopping, and any imaginary part for a reason to turn complex."""
    floor = ROUNDING * max(largest(h), 1 / beta)
    h = hermitian(h)
    return np.where(np.abs(h.real) > floor, h.real, 0) + 1j * np.where(np.abs(h.imag) > floor, h.imag, 0)
