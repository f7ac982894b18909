"""A core level as the user describes it, and what a hole in it does to the impurity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .accuracy import warn
from .arrays import Array, dagger, largest, real_if_exact
from .harmonics import Sphere, slater_tensor, spin_orbit_matrix
from .input.checks import choice, finite_array, finite_number, integer, real_vector
from .interactions import Label, shell_labels, with_spin
from .operators import PRINTED, transform_pairs
from .pairs import tidy
from .problem import ProblemData

_LETTERS = "spdf"
_BASES = "spherical", "cubic"
_PHASES = np.array([1, 1j, 1])
"""With these, the components of r̂ are real between spherical harmonics."""
_CLEARLY_NEARER, _UNLIKE = 0.7, 0.8
"""An interaction belongs to another basis if Slater's form misses this share as much of it there. It has none that can
be told if that form misses this share of its anisotropy. Its density-density part alone misses less."""


@dataclass(frozen=True, eq=False)
class CoreLevel:
    """A full core shell under the impurity's shell, for `Result.xas`, `Result.xps` and `Result.rixs`.

    A full core adds nothing to H. A hole has the energy −ξ l·s, and takes its Coulomb terms with the shell away.

    Args:
        l: The core's angular momentum: 0, 1 or 2.
        spin_orbit: Its ξ.
        F: The direct integrals F⁰, F², … between core and shell. Those that are left out are zero.
        G: The exchange integrals, from the rank |l − l_shell| on in steps of two: G¹ and G³ for an L edge of a d shell.
        basis: The shell's orbitals: "spherical" or "cubic" as in `slater`, or a unitary matrix whose rows give each
            orbital in the spherical harmonics. One of twice the size gives each spin-orbital, with spin up first.
        spin_names: As in `slater`. The first is spin up along z.
        off_diag: As in `slater`.
        map_operator_structure: As in `slater`. Spin-orbitals that it does not name feel no core hole.
    """

    l: int
    spin_orbit: float = 0.0
    F: Any = ()
    G: Any = ()
    _: KW_ONLY
    basis: Any = "spherical"
    spin_names: Sequence[str] = ("up", "dn")
    off_diag: bool = True
    map_operator_structure: Mapping[Label, Label] | None = None

    def __post_init__(self) -> None:
        if not 0 <= integer(self.l, "l") <= 2:
            raise ValueError(f"l is {self.l}, but a core level is an s, p or d shell. Pass l = 0, 1 or 2.")
        object.__setattr__(self, "spin_orbit", finite_number(self.spin_orbit, "spin_orbit"))
        for name in ("F", "G"):
            object.__setattr__(self, name, tuple(real_vector(getattr(self, name), name).tolist()))
        if isinstance(self.basis, str):
            choice(self.basis, "basis", _BASES)
            return
        rows = finite_array(self.basis, "basis")
        is_square = rows.ndim == 2 and len(rows) == rows.shape[1]
        if not is_square or largest(rows @ dagger(rows) - np.eye(len(rows))) > PRINTED:
            raise ValueError(f"basis is no unitary matrix. Pass one whose rows are the orbitals, or one of {_BASES}.")
        object.__setattr__(self, "basis", rows)


@dataclass(frozen=True)
class CoreHole:
    """A hole has the states h of (j, m_j), and adds ⟨h′|H|h⟩ = ``energies``[h] δ + Σ ``field``[h′, h, a, b] c†_a c_b.

    A photon acts by Σ ``dipole``[q, h, a] c†_a |h⟩, with the `components` q of its polarization. The shell has
    the columns of ``orbitals``.
    """

    energies: Array
    field: Array
    dipole: Array
    orbitals: Array

    def rotated(self, basis: Array) -> CoreHole:
        """On the orbitals that are the columns of ``basis``."""
        field, dipole = dagger(basis) @ self.field @ basis, self.dipole @ basis.conj()
        return CoreHole(self.energies, tidy(field), tidy(dipole), dagger(basis) @ self.orbitals)


def components(polarization: Any, name: str) -> Array:
    """Rows whose intensities add up to that of a polarization. None is the mean over all directions."""
    if polarization is None:
        return np.array([[1, 1, 0], [1, -1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(6)  # circular ones, which keep J_z sharp
    vector = finite_array(polarization, name)
    if vector.shape != (3,) or not vector.any():
        raise ValueError(f"{name} is {polarization!r}. Pass a vector (x, y, z) that is not zero. It may be complex.")
    return real_if_exact(vector / _PHASES)[None]


def core_hole(core: Any, problem: ProblemData, *, by_dipole: bool) -> CoreHole:
    """On the problem's spin-orbitals. A hole that is made ``by_dipole`` must obey its selection rule."""
    if not isinstance(core, CoreLevel):
        raise TypeError(f"core must be a CoreLevel, not {type(core).__name__}.")
    problem.refuse_pairing("A core-level spectrum", "Solve the normal state for it.")
    l, orbitals = _shell(core, problem)
    edge, most = f"{_LETTERS[core.l]} core with a {_LETTERS[l]} shell", min(core.l, l) + 1
    if by_dipole and abs(core.l - l) != 1:
        raise ValueError(
            f"core has l = {core.l}, and the dipole forbids the edge of a {edge}: their l must differ by one. The "
            f"shell counts as {_LETTERS[l]} for its {2 * l + 1} orbitals. Take another core, or the whole shell."
        )
    for name, values in (("F", core.F), ("G", core.G)):
        if len(values) > most:
            raise ValueError(f"core.{name} has {len(values)} integrals, but a {edge} has {most}. Pass no more.")
    sphere = Sphere(max(core.l, l, 1))
    inner, outer = sphere.harmonics(core.l), sphere.harmonics(l)
    direct = with_spin(sphere.coulomb([outer, inner, outer, inner], core.F))
    exchange = with_spin(sphere.coulomb([outer, inner, inner, outer], core.G, abs(core.l - l)))
    coupling, j_z = spin_orbit_matrix(core.l), np.add.outer([0.5, -0.5], np.arange(-core.l, core.l + 1)).ravel()
    states = np.linalg.eigh(coupling + np.diag(j_z) / np.e)[1]  # any generic mixture tells all states apart
    field = np.einsum("acbd,cg,dh->hgab", exchange.swapaxes(2, 3) - direct, states, states, optimize=True)
    dipole = [np.kron(np.eye(2), (sphere.charges(outer, inner) @ r).real) for r in (sphere.points * _PHASES).T]
    dipole = [own * (abs(core.l - l) == 1) for own in dipole]  # or it would be rounding
    energies = -core.spin_orbit * np.diag(states.T @ coupling @ states)
    return CoreHole(energies, field, (dipole @ states).swapaxes(1, 2), np.eye(4 * l + 2)).rotated(dagger(orbitals))


def _shell(core: CoreLevel, problem: ProblemData) -> tuple[int, Array]:
    """Its l, and its spherical spin-orbitals as columns on the problem's."""
    known, mapping = problem.structure.labels, core.map_operator_structure
    size = len(mapping) if isinstance(mapping, Mapping) else len(known)
    if size not in (sizes := [4 * l + 2 for l in range(len(_LETTERS))]):
        raise ValueError(
            f"core needs a whole s, p, d or f shell of {sizes} spin-orbitals, but "
            f"{'the problem' if mapping is None else 'its map_operator_structure'} has {size}. Solve the whole shell, "
            "and name its orbitals in map_operator_structure if the problem has others too."
        )
    l, rows = sizes.index(size), _rows(sizes.index(size), core.basis)
    has_spin = not isinstance(core.basis, str) and len(core.basis) == size
    labels = known if has_spin and mapping is None else shell_labels(size // 2, core.spin_names, core.off_diag, mapping)
    if unknown := [label for label in labels if label not in known]:
        raise ValueError(
            f"core names the spin-orbital {unknown[0]!r}, but the problem has {known}. Pass the spin_names, off_diag "
            "or map_operator_structure of its interaction."
        )
    places = np.array([known.index(label) for label in labels])
    if l and (any(core.F[1:]) or any(core.G) or abs(core.l - l) == 1):
        _check_basis(l, rows, problem.interaction.pairs.on(places).dense)
    return l, np.eye(len(known))[:, places] @ rows.conj()


def _rows(l: int, basis: Any) -> Array:
    """The spin-orbitals of a basis, in the spherical ones."""
    if isinstance(basis, str):
        sphere = Sphere(l)
        basis = sphere.charges(sphere.harmonics(l), sphere.harmonics(l, basis)).sum(axis=-1).T
    if len(basis) not in (2 * l + 1, 4 * l + 2):
        raise ValueError(f"core.basis has {len(basis)} rows, for a shell of {2 * l + 1} orbitals. Pass one for each.")
    return np.asarray(np.kron(np.eye((4 * l + 2) // len(basis)), basis))


def _check_basis(l: int, rows: Array, two_body: Array) -> None:
    """The shell's own interaction shows in which orbitals it was written."""
    direct = [with_spin(slater_tensor(l, unit.tolist())) for unit in np.eye(l + 1)]
    forms = np.array([own - own.swapaxes(2, 3) for own in direct]).reshape(l + 1, -1).T

    def missed(rows: Array, forms: Array) -> float:
        spherical = transform_pairs(two_body, rows.T).ravel()
        return float(np.linalg.norm(spherical - forms @ np.linalg.lstsq(forms, spherical, rcond=None)[0]))

    own, anisotropy = missed(rows, forms), missed(rows, forms[:, :1])
    if own <= PRINTED * np.linalg.norm(two_body):
        return
    for name in _BASES:
        if missed(_rows(l, name), forms) < _CLEARLY_NEARER * own:
            raise ValueError(f"core.basis does not match h_int, whose orbitals are {name}. Pass basis={name!r}.")
    if own > _UNLIKE * anisotropy:
        warn(
            f"In the orbitals of core.basis, Slater's form misses {own / anisotropy:.0%} of the multiplet terms of "
            "h_int. If h_int is written in other orbitals, the spectrum is wrong: pass their matrix as basis."
        )
