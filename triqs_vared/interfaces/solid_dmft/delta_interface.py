"""With ``delta_interface = true`` solid_dmft hands on only the real part of the local Hamiltonian.

Without spin-orbit coupling it does the same to Δ(τ). The solver would then be given another problem than the lattice's.
"""

from typing import Any

import numpy as np

from ...model.arrays import largest

_NEGLIGIBLE = 1e-3
"""A relative change of G within the solver's own error. The rounding of Wannier90's hoppings stays below it."""


def check_nothing_is_dropped(impurity: Any) -> None:
    """``impurity`` is solid_dmft's wrapper of a solver, with the input of the coming solve."""
    settings = impurity.solver_params
    if not settings["delta_interface"]:
        return
    keeps_bath = impurity.sum_k.SO == 1 or settings["diag_delta"]
    for block, G0 in impurity.G0_freq:
        Delta = impurity.Delta_freq[block].data
        levels = _imaginary_part(-np.linalg.inv(G0.data) - Delta)
        dropped = largest(np.where(np.abs(levels) < settings["off_diag_threshold"], 0, levels))
        if not keeps_bath:
            dropped = max(dropped, largest(_imaginary_part(Delta)))
        if dropped * max(largest(G0.data), largest(impurity.G_freq[block].data)) > _NEGLIGIBLE:
            raise ValueError(
                f"With delta_interface = true, solid_dmft drops imaginary parts of up to {dropped:.2g} from the local "
                f"Hamiltonian or the hybridization of impurity {impurity.icrsh}, block {block!r}. Spin-orbit coupling "
                "and complex hoppings give such terms, and Σ would be wrong without them. Set delta_interface = false "
                "under [solver]."
            )


def _imaginary_part(matrices: np.ndarray) -> np.ndarray:
    """That of a Hermitian matrix, or of Δ(τ), is what makes its transform asymmetric."""
    return (matrices - matrices.swapaxes(-1, -2)) / 2j
