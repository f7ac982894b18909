"""What a method is asked when a result's susceptibility, entropy or vertex is read, and what it answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..model.arrays import Array, dagger, largest
from ..model.diagrams import Diagrams
from ..model.model import Model, Sites
from ..model.parts import Piece
from ..results.correlation import Correlation, fluctuations
from ..results.record import Record, part_problem
from .method import Answer, Step

V = TypeVar("V")
_ERROR_PER_RESIDUAL = 4
"""A two-particle function feels a relative error of the input through each of its four legs."""
_PROBES = np.array([0, 1, -1, 2, 4, 8, 16])
"""The bosonic frequencies at which clusters are compared. A small bath errs most at the lowest."""
_TIMES = np.array([0, 0.03, 0.1, 0.3, 0.5])
"""The same for τ/β."""
_LEAST_SIZE = 0.03
"""An error is judged against this share of fluctuations²/energy at least, as symmetry may make χ itself vanish."""


@dataclass(frozen=True)
class ResponseTask:
    """A model with a record of its Σ. With ``sites`` its cluster has those, and else it grows.

    ``is_exact`` says that Σ came from the whole bath. What ``needs_all_charges`` gets all that the user allows, and not
    only those that Σ needed. The ``diagrams`` that gave Σ need not be drawn again.
    """

    record: Record
    sites: Sites | None
    is_exact: bool
    needs_all_charges: bool = False
    diagrams: Diagrams | None = None

    @classmethod
    def of(cls, record: Record, n_bath: int | None) -> ResponseTask:
        return cls(record, None if n_bath is None else record.model.sites(n_bath), record.is_exact)

    @classmethod
    def on_piece(cls, whole: Record, piece: Piece, model: Model, modes: Array, n_bath: int | None) -> ResponseTask:
        """For a ``model`` on these ``modes`` of a piece of a problem that was solved in other parts."""
        u, found = piece.orbitals[0][:, modes], whole.solution
        found = replace(found, sigma=dagger(u) @ found.sigma @ u, moments=dagger(u) @ found.moments @ u)
        problem = part_problem(whole.problem, piece, model)
        own = cls.of(replace(whole, problem=problem, model=model, solution=found, parts=()), n_bath)
        return replace(own, is_exact=all(part.record.is_exact for part in whole.parts if part.interacts))


@dataclass(frozen=True)
class Probed(Generic[V]):
    """What a cluster gave. Each of the ``probes`` has a size, and an error ``noise`` that no bath site changes."""

    value: V
    probes: Sequence[Array]
    sizes: Array
    noise: Array


@dataclass(frozen=True, kw_only=True)
class Response(Answer, Generic[V]):
    """The ``value`` that was asked for, and the words for its ``source``."""

    value: V
    source: str

    def __str__(self) -> str:
        return f"{self.source}, and a relative error of about {self.relative_error:.2g}"


def response_of(step: Step, found: Probed[V], errors: Array, record: Record, source: str) -> Response[V]:
    """With the input's own error added."""
    errors = np.hypot(errors, _ERROR_PER_RESIDUAL * np.hypot(record.residual, record.problem.input_error) * found.sizes)
    return Response(step=step, probes=found.probes, errors=errors, sizes=found.sizes, value=found.value, source=source)


def probed(model: Model, found: Correlation, noise: float) -> Probed[Correlation]:
    """At some frequencies and at some times, with that relative ``noise``."""
    chi, tau = found.susceptibility(2j * np.pi / model.mesh_beta * _PROBES), found.tau(model.mesh_beta * _TIMES)
    least = _LEAST_SIZE * fluctuations(found) * min(model.beta, 1 / model.scale)
    sizes = np.array([max(largest(chi[np.isfinite(chi)]), least), max(largest(tau), fluctuations(found))])
    return Probed(found, [chi, tau], sizes, noise * sizes)


def probed_entropy(values: Array, noise: float) -> Probed[Array]:
    """The entropy is judged against k_B."""
    return Probed(values, [values[1:]], np.ones(1), np.array([noise]))
