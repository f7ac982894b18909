"""The models of Schüler, Renk and Wehling, Phys. Rev. B 91, 235142 (2015), shared by the paper_*.py scripts.

Energies are in eV.
"""

import numpy as np
from scipy.linalg import block_diag

from triqs_vared import ImpurityProblem, kanamori, slater

SPINS = ("up", "dn")
FIT_MESH = {"mesh_beta": 40, "n_iw": 1001}  # the paper's fits use these frequencies at every temperature
T2G, EG = 0, 2  # one orbital of each kind in the cubic order xy, yz, z², xz, x² − y²
_IS_EG = (0, 0, 1, 0, 1)


def one_orbital(eps_b, V=0.9):
    """ε_d = −2, U = 4 and six bath levels from eps_b − 1 to eps_b + 1, at T = 0."""
    return ImpurityProblem.from_poles(
        beta=np.inf,
        h_loc0=dict.fromkeys(SPINS, np.array([[-2.0]])),
        energies=dict.fromkeys(SPINS, np.round(eps_b + np.linspace(-1, 1, 6), 12)),
        couplings=dict.fromkeys(SPINS, np.full((1, 6), V)),
        h_int=kanamori(1, U=4.0, J=0.0),
        **FIT_MESH,
    )


def co_bath(path=None, n_levels=None):
    """Rows of (energy, V_t2g, V_eg), from a text file with these columns or else from a simple model.

    With ``n_levels``, V² per energy is interpolated onto that many equidistant levels.
    """
    if path is None:
        energies = np.linspace(-10, 10, n_levels or 100)
        sp_band = np.sqrt(1 - (energies / 10.2) ** 2)
        d_band = np.exp(-(((energies + 2.5) / 1.2) ** 2) / 2)
        gamma = np.array([0.55 * (1 + energies / 15) * sp_band + 0.2 * d_band, 0.25 * sp_band + 0.6 * d_band])  # −Im Δ
        return np.column_stack([energies, *np.sqrt(gamma * (energies[1] - energies[0]) / np.pi)])
    table = np.loadtxt(path, ndmin=2)
    if table.shape[1] != 3:
        raise ValueError(f"{path} has {table.shape[1]} columns. It needs three: energy, V_t2g and V_eg.")
    if n_levels in (None, len(table)):
        return table
    energies = np.linspace(table[0, 0], table[-1, 0], n_levels)
    squares = np.array([np.interp(energies, table[:, 0], v**2) for v in table.T[1:]])
    squares *= (np.sum(table[:, 1:] ** 2, axis=0) / squares.sum(axis=1))[:, None]
    return np.column_stack([energies, *np.sqrt(squares)])


def co_in_cu(bath):
    """A cubic d shell with U = 4, J = 0.9 and F⁴/F² = 0.625 in the bath of `co_bath`, at β = 40."""
    F2 = 14 * 0.9 / 1.625
    return ImpurityProblem.from_poles(
        beta=40,
        h_loc0=dict.fromkeys(SPINS, np.diag([(-27.30, -27.44)[kind] for kind in _IS_EG])),
        energies=dict.fromkeys(SPINS, np.tile(bath[:, 0], 5)),
        couplings=dict.fromkeys(SPINS, block_diag(*(bath[:, 1 + kind] for kind in _IS_EG))),
        h_int=slater(2, F=[4.0, F2, 0.625 * F2], basis="cubic"),
        n_iw=FIT_MESH["n_iw"],
    )
