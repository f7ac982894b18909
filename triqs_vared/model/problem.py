"""The impurity problem as users state it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .accuracy import warn
from .arrays import Array, largest
from .frozen import read_only
from .functions.continuum import Continuum
from .functions.poles import Poles
from .input import checks
from .input.equidistant_levels import fit_levels
from .input.fine_levels import continuum_of, fine_levels, warn_of_cut_band
from .input.pairing import anomalous_part, spinors_for
from .input.real_axis import is_real_mesh, mesh_points
from .input.samples import matsubara
from .operators import OperatorTensors, Terms, as_hamiltonian, read_terms, tensors_of
from .spinors import Spinors
from .structure import BlockStructure

_MESH_BETA_TIMES_SCALE = 200.0
"""At β = ∞, this puts the lowest frequency near 1 % of the largest energy, and 1025 of them far beyond it."""
_POOR_LEVELS = 0.25
"""Levels that miss Im Δ(ω) by more than this fraction are too few for its structure, or lie in the wrong window."""
_POOR_LOW_END = 0.03
"""Levels that miss Δ(iω₀) by this share of ω₀ + |Δ| change G by more than the solver's own error."""
_PAPER_LEVELS = 100
_SAME_GRID = 1e-5
"""Grids this close, over their reach, are one grid that was typed with six digits."""


@dataclass(frozen=True)
class ProblemData:
    """The checked content of an `ImpurityProblem`.

    ``weiss`` is h_loc0 + Δ(iω) on the Matsubara frequencies of ``mesh_beta``. ``levels`` is h_loc0, where it was given
    apart from Δ, and ``poles`` the bath, where it was given as levels. ``input_error`` is the known error of Δ, over
    ω + |Im Δ|. If the bath ``is_continuous``, its levels only stand for a continuum, which is Δ in ``continuum``
    unless the problem is part of another. With pairing, all of this is in the spinors ``nambu``.
    """

    beta: float
    mesh_beta: float
    structure: BlockStructure
    interaction: OperatorTensors
    weiss: dict[str, Array]
    levels: dict[str, Array] | None = None
    poles: dict[str, Poles] | None = None
    input_error: float = 0.0
    continuum: dict[str, Continuum] | None = None
    is_continuous: bool = False
    nambu: Spinors | None = None

    @property
    def spinors(self) -> Spinors:
        return self.nambu or Spinors(self.structure)

    def refuse_pairing(self, what: str, remedy: str) -> None:
        if self.nambu is not None:
            raise ValueError(f"{what} is not offered for a problem with pairing. {remedy}")

    @property
    def omega(self) -> Array:
        return matsubara(self.mesh_beta, len(self.weiss[self.structure.names[0]]))


@dataclass(frozen=True, eq=False, repr=False)
class ImpurityProblem:
    """An Anderson impurity model. Build one with `from_g0`, `from_delta`, `from_poles` or `from_real_axis`.

    Block quantities are dicts from block name to array. ``h_loc0`` includes −μ. ``h_int`` is a TRIQS ``Operator``
    or an iterable of ``(monomial, coefficient)``, with a monomial a list of ``(dagger, (block, index))``. It may
    hold pair terms.
    """

    _data: ProblemData

    @property
    def beta(self) -> float:
        """The inverse temperature."""
        return self._data.beta

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        """The name and size of each block."""
        blocks = self._data.spinors.blocks
        return list(zip(blocks.names, blocks.sizes, strict=True))

    @property
    def omega_n(self) -> Array:
        """The positive Matsubara frequencies on which results are given."""
        return read_only(self._data.omega)

    def __repr__(self) -> str:
        return f"ImpurityProblem(beta={self.beta:g}, gf_struct={self.gf_struct}, n_iw={len(self.omega_n)})"

    @classmethod
    def from_g0(
        cls,
        *,
        beta: float,
        G0_iw: Mapping[str, Any],
        h_int: Any,
        G0_an_iw: Mapping[tuple[str, str], Any] | None = None,
        mesh_beta: float | None = None,
    ) -> ImpurityProblem:
        """From the Weiss field G0, with blocks (n_iw, n, n) on the positive Matsubara frequencies.

        ``G0_an_iw`` is its anomalous part −⟨T c c⟩ by pair of blocks. For singlets, ``("up", "dn")`` is enough.
        At ``beta=inf``, the frequencies are those of ``mesh_beta``.
        """
        beta, mesh_beta = checks.temperatures(beta, mesh_beta)
        blocks, functions = checks.frequency_functions(G0_iw, "G0_iw")
        terms = read_terms(h_int, blocks, "h_int")
        anomalous = anomalous_part(G0_an_iw, "G0_an_iw", blocks, functions, "G0_iw")
        spinors, weiss = spinors_for(blocks, terms, functions, "G0_iw", anomalous, "G0_an_iw"), {}
        for block, G0 in spinors.function(functions, anomalous).items():
            name = _argument("G0", block, spinors, anomalous)
            weiss[block] = checks.weiss_field(G0, mesh_beta, name)
            checks.check_hybridization(weiss[block], mesh_beta, name, from_g0=True)
        return cls(_data(beta, mesh_beta, spinors, terms, weiss))

    @classmethod
    def from_delta(
        cls,
        *,
        beta: float,
        Delta_iw: Mapping[str, Any],
        h_loc0: Mapping[str, Any],
        h_int: Any,
        Delta_an_iw: Mapping[tuple[str, str], Any] | None = None,
        mesh_beta: float | None = None,
    ) -> ImpurityProblem:
        """From Δ on the positive Matsubara frequencies. A constant left in Δ counts towards ``h_loc0``.

        ``Delta_an_iw`` is its anomalous part, and ``mesh_beta`` gives the frequencies at ``beta=inf``, as in `from_g0`.
        """
        beta, mesh_beta = checks.temperatures(beta, mesh_beta)
        blocks, functions = checks.frequency_functions(Delta_iw, "Delta_iw")
        terms = read_terms(h_int, blocks, "h_int")
        anomalous = anomalous_part(Delta_an_iw, "Delta_an_iw", blocks, functions, "Delta_iw")
        levels = checks.local_levels(h_loc0, blocks, max(_strength(terms), *map(largest, functions.values())))
        fields = {block: levels[block] + delta for block, delta in functions.items()}
        spinors = spinors_for(blocks, terms, fields, "h_loc0 or Delta_iw", anomalous, "Delta_an_iw")
        weiss = spinors.function(fields, anomalous)
        for block, field in weiss.items():
            checks.check_hybridization(field, mesh_beta, _argument("Delta", block, spinors, anomalous), from_g0=False)
        return cls(_data(beta, mesh_beta, spinors, terms, weiss, spinors.function(levels)))

    @classmethod
    def from_poles(
        cls,
        *,
        beta: float,
        h_loc0: Mapping[str, Any],
        energies: Mapping[str, Any],
        couplings: Mapping[str, Any],
        h_int: Any,
        n_iw: int = 1025,
        mesh_beta: float | None = None,
    ) -> ImpurityProblem:
        """From bath levels (k,) and their couplings (n, k), which are taken as they are.

        ``beta`` may be infinite. ``mesh_beta`` then sets the Matsubara frequencies of results and fits; it defaults
        to 200 over the largest bath energy, coupling or interaction.
        """
        levels = checks.square_levels(h_loc0)
        blocks = BlockStructure(tuple(levels), tuple(len(h) for h in levels.values()))
        terms = read_terms(h_int, blocks, "h_int")
        poles = checked_poles(levels, energies, couplings)
        sizes = [largest(x) for p in poles.values() for x in (p.energies, p.couplings)]
        energy = max(_strength(terms), *sizes)
        levels = checks.hermitian_levels(levels, energy)
        poles = {block: bath.with_constant(levels[block]) for block, bath in poles.items()}
        scale = energy or max(map(largest, levels.values())) or 1.0
        beta, mesh_beta = checks.temperatures(beta, mesh_beta, _MESH_BETA_TIMES_SCALE / scale)
        z = 1j * matsubara(mesh_beta, checks.whole_number(n_iw, "n_iw", 1))
        weiss = {block: bath(z) for block, bath in poles.items()}
        spinors = spinors_for(blocks, terms, weiss, "h_loc0 or the bath")
        weiss, levels = spinors.function(weiss), spinors.function(levels)
        return cls(_data(beta, mesh_beta, spinors, terms, weiss, levels, spinors.poles(poles)))

    @classmethod
    def from_real_axis(
        cls,
        *,
        beta: float,
        omega: Any = None,
        Delta_w: Any,
        h_loc0: Mapping[str, Any],
        h_int: Any,
        n_levels: int | None = None,
        window: tuple[float, float] | None = None,
        broadening: float | None = None,
        n_iw: int = 1025,
        mesh_beta: float | None = None,
    ) -> ImpurityProblem:
        """From the retarded Δ(ω), whose spectral part is linear between the points and zero beyond ``window``.

        ``Delta_w`` is a dict of arrays on any grid ``omega``, or of TRIQS ``Gf`` objects on a real mesh, or a
        ``BlockGf`` of those; ``omega`` is then taken from the mesh. With ``n_levels`` or ``broadening``, Δ is fitted
        by equidistant, broadened levels as in the paper, 100 per orbital unless given. The last two options are those
        of `from_poles`.
        """
        omega, Delta_w = _unpacked(omega, Delta_w)
        blocks, functions = checks.frequency_functions(Delta_w, "Delta_w")
        levels, beta = checks.square_levels(h_loc0, blocks), checks.positive_number(beta, "beta", infinite=True)
        continua, baths, is_continuous = {}, {}, n_levels is None and broadening is None
        for block, delta in functions.items():
            try:
                continua[block] = continuum_of(omega, delta, window)
                if not is_continuous:
                    count = _PAPER_LEVELS if n_levels is None else n_levels
                    *bath, residual = fit_levels(omega, delta, n_levels=count, window=window, broadening=broadening)
                    baths[block] = Poles(0 * levels[block], *bath)
                    _judge_levels(baths[block], continua[block], residual, beta, block)
            except ValueError as error:
                raise ValueError(f"In block {block!r}: {error}") from error
            if window is None:
                warn_of_cut_band(omega, delta, block)
        baths = fine_levels(continua, beta) if is_continuous else baths
        problem = cls.from_poles(
            beta=beta,
            h_loc0=levels,
            energies={block: bath.energies for block, bath in baths.items()},
            couplings={block: bath.couplings for block, bath in baths.items()},
            h_int=h_int,
            n_iw=n_iw,
            mesh_beta=mesh_beta,
        )
        data = data_of(problem)
        return (
            cls(replace(data, continuum=data.spinors.continua(continua), is_continuous=True))
            if is_continuous
            else problem
        )


def data_of(problem: ImpurityProblem) -> ProblemData:
    """The package's own way in, which adds nothing to the public class."""
    return problem._data  # noqa: SLF001


def with_input_error(problem: ImpurityProblem, error: float) -> ImpurityProblem:
    """The same problem, whose Δ is known to be off by up to ``error`` times ω + |Im Δ|."""
    return ImpurityProblem(replace(data_of(problem), input_error=float(error)))


def checked_poles(levels: dict[str, Array], energies: Any, couplings: Any) -> dict[str, Poles]:
    """The user's bath levels for blocks with these impurity levels."""
    energies = checks.by_block(energies, "energies", tuple(levels))
    couplings = checks.by_block(couplings, "couplings", tuple(levels))
    return {block: _checked_block(block, h, energies[block], couplings[block]) for block, h in levels.items()}


def _data(beta: float, mesh_beta: float, spinors: Spinors, h_int: Terms, *fields: Any) -> ProblemData:
    interaction = as_hamiltonian(tensors_of(h_int, spinors.blocks.size, spinors.holes), "h_int")
    data = ProblemData(beta, mesh_beta, spinors.structure, interaction, *fields)
    return replace(data, nambu=spinors if spinors.holes else None)


def _strength(h_int: Terms) -> float:
    """The largest two-body term."""
    return max((abs(value) for factors, value in h_int.items() if len(factors) == 4), default=0.0)


def _argument(symbol: str, block: str, spinors: Spinors, anomalous: Array) -> str:
    """What errors call a block of the input."""
    if not spinors.holes:
        return f"{symbol}_iw[{block!r}]"
    return f"{symbol}_iw with {symbol}_an_iw" if anomalous.any() else f"{symbol}_iw"


def _judge_levels(bath: Poles, continuum: Continuum, residual: float, beta: float, block: str) -> None:
    """Of equidistant levels. At β = ∞ no frequency is the first, and they are taken as meant."""
    z = np.array([1j * np.pi / beta])
    if residual > _POOR_LEVELS:
        warn(f"The levels miss Im Delta_w[{block!r}] by {residual:.0%}. Raise n_levels, or check the window.")
    elif np.isfinite(beta) and (miss := largest(bath(z) - continuum(z))) > _POOR_LOW_END * (
        size := largest(continuum(z)) + abs(z[0])
    ):
        warn(
            f"Equidistant levels miss Delta[{block!r}] by {miss / size:.0%} at the first Matsubara frequency. "
            "Leave out n_levels and broadening, or raise n_levels."
        )


def _checked_block(block: str, level: Array, energies: Any, couplings: Any) -> Poles:
    levels = checks.real_vector(energies, f"energies[{block!r}]")
    v = checks.finite_array(couplings, f"couplings[{block!r}]")
    shape = (len(level), len(levels))
    if v.ndim < 2 and min(shape) <= 1 and v.size == shape[0] * shape[1]:
        v = v.reshape(shape)
    if v.shape != shape:
        raise ValueError(
            f"couplings[{block!r}] has shape {v.shape}. Pass {shape}: a row per orbital and a column per level."
        )
    return Poles(level, levels, v)


def _unpacked(omega: Any, Delta_w: Any) -> tuple[Any, Any]:
    """The grid and the arrays, whether or not they come as TRIQS Green's functions."""
    if hasattr(Delta_w, "mesh") and not hasattr(Delta_w, "data"):
        Delta_w = {name: Delta_w[name] for name in Delta_w.indices}
    arrays = checks.by_block(Delta_w, "Delta_w")
    for block, g in arrays.items():
        if not hasattr(g, "mesh"):
            continue
        if not is_real_mesh(g.mesh):
            raise ValueError(f"Delta_w[{block!r}] lives on a {type(g.mesh).__name__}. Pass one on a MeshReFreq.")
        grid = mesh_points(g.mesh)
        if omega is not None and not (
            np.shape(omega) == grid.shape and largest(omega - grid) <= _SAME_GRID * largest(grid)
        ):
            raise ValueError(f"omega differs from the mesh of Delta_w[{block!r}]. Use one mesh, and leave omega out.")
        omega, arrays[block] = grid, g.data
    if omega is None:
        raise ValueError("omega is missing. Pass the real frequencies on which Delta_w is given.")
    return omega, arrays
