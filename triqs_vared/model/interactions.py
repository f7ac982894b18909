"""The Kanamori and Slater interactions, equal as operators to those of ``triqs.operators.util``.

Both come from a tensor over orbitals, H = ½ Σ U_ijkl c†_iσ c†_jσ′ c_lσ′ c_kσ. The result is a list of
``(monomial, coefficient)`` in which each normal-ordered monomial occurs once, so two results can be joined with ``+``.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from .arrays import ROUNDING
from .harmonics import slater_tensor
from .input.checks import finite_number, integer, whole_number

Label = tuple[str, int]
Terms = list[tuple[list[tuple[bool, Label]], float]]

# F²/J, F⁴/J, ... by l, with TRIQS's ratios: F⁴/F² = 0.63 in a d shell, and hydrogen-like values in an f shell.
_F2_OF_F_SHELL = 6435 / (286 + 195 * 451 / 675 + 250 * 1001 / 2025)
_F_OVER_J = (
    (),
    (5.0,),
    (14 / 1.63, 0.63 * 14 / 1.63),
    (_F2_OF_F_SHELL, _F2_OF_F_SHELL * 451 / 675, _F2_OF_F_SHELL * 1001 / 2025),
)


def kanamori(
    n_orb: int,
    U: float,
    J: float,
    *,
    U_prime: float | None = None,
    spin_names: Sequence[str] = ("up", "dn"),
    off_diag: bool = True,
    map_operator_structure: Mapping[Label, Label] | None = None,
) -> Terms:
    """The Kanamori interaction, with spin flips and pair hopping.

    Args:
        n_orb: The number of orbitals.
        U: The repulsion within an orbital.
        J: Hund's coupling.
        U_prime: The repulsion of opposite spins in different orbitals. The default is U − 2J.
        spin_names: The names of the two spins.
        off_diag: Whether orbital 1 with spin "up" is called ``("up", 1)``, or else ``("up_1", 0)``.
        map_operator_structure: The ``(block, index)`` of each ``(spin name, orbital)``; overrides `off_diag`. For one
            block: ``{(s, i): ("ud", k * n_orb + i) for k, s in enumerate(spin_names) for i in range(n_orb)}``.
    """
    n_orb = whole_number(n_orb, "n_orb", 1)
    U, J = finite_number(U, "U"), finite_number(J, "J")
    U_prime = U - 2 * J if U_prime is None else finite_number(U_prime, "U_prime")
    labels = shell_labels(n_orb, spin_names, off_diag, map_operator_structure)

    tensor = np.zeros((n_orb,) * 4)
    i, j = np.indices((n_orb, n_orb))
    tensor[i, j, i, j] = U_prime
    tensor[i, j, j, i] = tensor[i, i, j, j] = J
    tensor[i, i, i, i] = U
    return _monomials(tensor, labels)


def slater(
    l: int,
    U: float | None = None,
    J: float | None = None,
    *,
    F: ArrayLike | None = None,
    basis: str = "spherical",
    spin_names: Sequence[str] = ("up", "dn"),
    off_diag: bool = True,
    map_operator_structure: Mapping[Label, Label] | None = None,
) -> Terms:
    """The rotationally invariant Coulomb interaction of a whole shell, from either `U` and `J` or `F`.

    Args:
        l: The angular momentum, 0 to 3.
        U: The average repulsion, F⁰.
        J: Hund's coupling: F²/5 for l = 1, and (F² + F⁴)/14 with F⁴/F² = 0.63 for l = 2. For l = 3,
            F⁴/F² = 451/675 and F⁶/F² = 1001/2025. Not needed for l = 0.
        F: The l + 1 radial integrals F⁰, F², ..., for any other ratios.
        basis: ``"spherical"`` orders the orbitals by m = −l ... l. ``"cubic"`` orders them as TRIQS does: x, y, z;
            xy, yz, z², xz, x² − y²; x(x² − 3y²), z(x² − y²), xz², z³, yz², xyz, y(3x² − y²).
        spin_names: As in `kanamori`.
        off_diag: As in `kanamori`.
        map_operator_structure: As in `kanamori`.
    """
    l = integer(l, "l")
    if not 0 <= l <= 3:
        raise ValueError(f"l is {l}, but only s, p, d and f shells are known. Pass l = 0, 1, 2 or 3.")
    if basis not in ("spherical", "cubic"):
        raise ValueError(f"basis is {basis!r}, which is unknown. Pass 'spherical' or 'cubic'.")
    radial_integrals = _radial_integrals(l, U, J, F)
    labels = shell_labels(2 * l + 1, spin_names, off_diag, map_operator_structure)
    return _monomials(slater_tensor(l, radial_integrals, basis), labels)


def _radial_integrals(l: int, U: float | None, J: float | None, F: ArrayLike | None) -> list[float]:
    if F is not None:
        if U is not None or J is not None:
            raise ValueError("F is given together with U or J, which it would override. Pass either F, or U and J.")
        values = np.atleast_1d(np.asarray(F, dtype=object))
        if values.shape != (l + 1,):
            raise ValueError(f"F has shape {values.shape}, but l = {l} needs {l + 1} integrals. Pass [F0, F2, ...].")
        return [finite_number(value, f"F[{k}]") for k, value in enumerate(values)]
    if U is None or (J is None and l > 0):
        raise ValueError(f"{'U' if U is None else 'J'} is missing. Pass both U and J, or the radial integrals F.")
    J = 0.0 if J is None else finite_number(J, "J")
    if l == 0 and J != 0:
        raise ValueError(f"J is {J}, but an s shell (l = 0) has no Hund's coupling. Leave J out.")
    return [finite_number(U, "U"), *(ratio * J for ratio in _F_OVER_J[l])]


def with_spin(tensor: np.ndarray) -> np.ndarray:
    """U_ijkl on spin-orbitals, with the spin as the slow index."""
    return np.kron(np.einsum("ac,bd->abcd", np.eye(2), np.eye(2)), tensor)


def _monomials(tensor: np.ndarray, labels: list[Label]) -> Terms:
    """Add the spin, and collect the coefficient of c†_p c†_q c_s c_r for p < q and r < s."""
    spinful = with_spin(tensor)
    antisymmetric = spinful - spinful.swapaxes(2, 3)
    rounding = ROUNDING * abs(tensor).max()
    pairs = list(combinations(range(len(labels)), 2))
    return [
        ([(True, labels[p]), (True, labels[q]), (False, labels[s]), (False, labels[r])], float(value))
        for p, q in pairs
        for r, s in pairs
        if abs(value := (antisymmetric[p, q, r, s] + antisymmetric[r, s, p, q]) / 2) > rounding
    ]


def shell_labels(
    n_orb: int, spin_names: Sequence[str], off_diag: bool, mapping: Mapping[Label, Label] | None
) -> list[Label]:
    """The (block, index) of every spin-orbital, with the spin as the slow index."""
    if isinstance(spin_names, str) or not np.iterable(spin_names) or not all(isinstance(s, str) for s in spin_names):
        raise TypeError(f"spin_names is {spin_names!r}, not a sequence of strings. Pass, for example, ('up', 'dn').")
    if len(spin_names) != 2 or spin_names[0] == spin_names[1]:
        raise ValueError(
            f"spin_names is {spin_names!r}. Pass two different names; "
            "map_operator_structure can then put both spins into one block."
        )
    keys = [(spin, orbital) for spin in spin_names for orbital in range(n_orb)]
    if mapping is None:
        return keys if off_diag else [(f"{spin}_{orbital}", 0) for spin, orbital in keys]

    if not isinstance(mapping, Mapping):
        raise TypeError(
            f"map_operator_structure is a {type(mapping).__name__}. Pass a dict from (spin, orbital) to (block, index)."
        )
    labels: list[Label] = []
    for key in keys:
        if key not in mapping:
            raise ValueError(f"map_operator_structure lacks {key}. Give a (block, index) for each of {keys}.")
        target = mapping[key]
        if not isinstance(target, tuple | list) or len(target) != 2:
            raise TypeError(f"map_operator_structure[{key}] is {target!r}. Give a pair (block, index).")
        label = (target[0], integer(target[1], f"The index in map_operator_structure[{key}]"))
        if label in labels:
            raise ValueError(f"map_operator_structure uses {label} twice. Give each spin-orbital a place of its own.")
        labels.append(label)
    return labels
