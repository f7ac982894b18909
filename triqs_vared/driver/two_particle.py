"""Two-particle functions of a result: the vertex of each interacting part, between the legs of the result's own G."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..manybody.sectors import Sectors
from ..model.accuracy import warn
from ..model.arrays import Array, largest
from ..model.input.box import Box, Request
from ..model.structure import BlockStructure
from ..response.orderings import Copies, allowed_copies, find_orderings
from ..response.outer_legs import OuterLegs
from ..response.vertex import ClusterVertex
from ..response.wick import add_wick
from ..results.record import Record, require_cluster
from ..results.two_particle import TwoParticle
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .four_point import FourPointRun
from .ladder import DOUBTFUL
from .memory import PROCESS_BYTES
from .refinement import Refined, Refinement, Rung, Subject, Trial, working

_MOST_WORK = 400.0
"""The budget of a vertex whose error is large: a few minutes on two cores, where Monte Carlo takes days."""
_PROBED_BOSONIC, _PROBED_FERMIONIC = 2, 6
"""Clusters are compared on a box this large at most. A small bath errs most at the lowest frequencies."""
_LEAST_SIZE = 1e-3
"""An error is judged against this share of Wick's terms at least, as a connected part may vanish."""
_COPIES_OF_BLOCK = 4
"""Giving one choice of copies its legs takes this many arrays of the size of a block, at most."""
_SECONDS_PER_POINT = 1e-6
"""For one element of a box. It deals out tasks, and changes no result."""

_Arrays = dict[tuple[str, str], Array]


def two_particle(record: Record, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
    """All ``requests`` share one run over the thermal states."""
    require_cluster(record)
    if np.isinf(record.problem.beta):
        raise ValueError("Two-particle functions need a finite beta. Solve at a large one.")
    with working(record, comm) as (scheduler, limit):
        output = check_boxes(record.problem.structure, requests, limit, scheduler.threads)
        legs = OuterLegs(record, max(request.box.reach for request in requests))
        results = [_zeros(record, request) for request in requests]
        errors, sizes, sites = np.zeros(len(requests)), np.zeros(len(requests)), 0
        for unit in _units(record, legs, requests, n_bath):
            if (found := unit.refined(requests, output, limit, scheduler)) is not None:
                for request, arrays in zip(requests, results, strict=True):
                    unit.add(arrays, found.trial.value, request, scheduler)
                errors, sizes = np.maximum(errors, found.errors), np.maximum(sizes, found.trial.sizes)
                sites = max(sites, found.rung.plan.n_bath)
        for request, arrays in zip(requests, results, strict=True):
            for pair, out in arrays.items() if request.part == "all" else ():
                orbitals = request.orbitals(record.problem.structure, pair)
                add_wick(out, request.box, record.problem.beta, legs.green, legs.density, orbitals, 1)
    if scheduler.speaks or comm is None:
        legs.warn_of_short_mesh()
        if (errors > DOUBTFUL * sizes).any():
            warn(
                f"The vertex may be wrong by about {largest(errors[sizes > 0] / sizes[sizes > 0]):.0%} of its largest "
                f"value. Its cluster had n_bath = {sites}: pass a larger one to result.G2_iw."
            )
    return [
        TwoParticle(
            {pair: out[:, :, 0] if request.box.summed else out for pair, out in arrays.items()},
            float(np.hypot(error, legs.error(request, size))),
            sites,
        )
        for request, arrays, error, size in zip(requests, results, errors, sizes, strict=True)
    ]


def check_boxes(structure: BlockStructure, requests: Sequence[Request], limit: MemoryLimit, threads: int) -> float:
    """The bytes that the results and their making take. More than the limit are refused, with a box that would fit."""

    def need(most: float) -> float:
        boxes = [(r, replace(r.box, n_bosonic=int(min(r.box.n_bosonic, most)))) for r in requests]
        blocks = [16.0 * math.prod(replace(r, box=box).shape(structure, p)) for r, box in boxes for p in r.pairs]
        return sum(blocks) + _COPIES_OF_BLOCK * sum(sorted(blocks)[-threads:])

    room = limit.size - PROCESS_BYTES
    if need(np.inf) <= room:
        return need(np.inf)
    fitting = bisect_right(range(1, max(r.box.n_bosonic for r in requests)), room, key=need)
    raise ValueError(
        f"This box of frequencies needs about {(need(np.inf) + PROCESS_BYTES) / 1e9:.3g} GB of memory. The limit "
        f"({limit.source}) is {limit.size / 1e9:.3g} GB: {f'n_bosonic = {fitting} would fit, or ' if fitting else ''}"
        "lower n_fermionic, or ask for fewer blocks."
    )


def _zeros(record: Record, request: Request) -> _Arrays:
    return {pair: np.zeros(request.shape(record.problem.structure, pair), complex) for pair in request.pairs}


def _units(record: Record, legs: OuterLegs, requests: Sequence[Request], n_bath: int | None) -> Iterator[_Unit]:
    def subject(own: Record) -> Subject:
        is_given = n_bath is None and own.options["n_bath"] is not None and own.route != "truncated"
        return Subject(own, own.sites) if is_given else Subject.of(own, n_bath)

    if not record.parts and (record.model.two_body.any() or record.self_energy.slope is not None):
        yield _Unit(record, legs, subject(record), record.model.symmetry.basis[None])
    for part in (part for part in record.parts if part.interacts):
        piece = part.piece
        if part.is_folded and any(request.box.summed for request in requests):  # two operators have no leg to unfold
            modes = np.arange(piece.model.n_spin_orbitals)
            yield _Unit(record, legs, Subject.on_piece(record, piece, piece.model, modes, n_bath), piece.orbitals)
        else:
            yield _Unit(record, legs, subject(part.record), piece.orbitals[:, :, part.modes])


@dataclass(frozen=True)
class _Unit:
    """An interacting model. Each of the ``places`` has its adapted orbitals in the ``whole`` problem as columns."""

    whole: Record
    legs: OuterLegs
    subject: Subject
    places: Array

    @cached_property
    def atom(self) -> Sectors:
        return Sectors(self.subject.record.model, self.subject.record.model.sites(0))

    def refined(
        self, requests: Sequence[Request], output: float, limit: MemoryLimit, scheduler: Scheduler
    ) -> Refined[ClusterVertex] | None:
        """None if the requests do not see this model's vertex."""
        wanted = sorted({copies for r in requests for pair in r.pairs for copies, _ in self._terms(r, pair)})
        if not wanted:
            return None
        model, reach = self.subject.record.model, max(request.box.reach for request in requests)
        run = FourPointRun(model, find_orderings(model, self.atom, wanted), reach, output, limit, scheduler)

        def attempt(rung: Rung, budget: float) -> Trial[ClusterVertex] | None:
            if (vertex := run.vertex(rung, budget)) is None:
                return None
            probes = [self._probe(vertex, request, scheduler) for request in requests]
            own, wick = np.array([largest(p) for p in probes]), np.array([self.legs.wick_size(r) for r in requests])
            sizes = np.maximum(own, _LEAST_SIZE * wick)
            return Trial(vertex, probes, sizes, run.tolerance(rung) * np.maximum(own, wick))

        return Refinement(self.subject, attempt, limit, scheduler).outcome(_MOST_WORK)

    def add(self, arrays: _Arrays, vertex: ClusterVertex, request: Request, scheduler: Scheduler) -> None:
        """Add the connected part or the vertex. Each rank does this for itself, as sending it would take as long."""

        def add_pair(pair: tuple[str, str]) -> None:
            for copies, legs in self._terms(request, pair):
                vertex.add_connected(arrays[pair], request.box, [self.atom.copies[c] for c in copies], legs)

        seconds = [_SECONDS_PER_POINT * arrays[pair].size for pair in request.pairs]
        replace(scheduler, comm=None).map(add_pair, request.pairs, seconds, "frequencies")

    def _probe(self, vertex: ClusterVertex, request: Request, scheduler: Scheduler) -> Array:
        sizes = min(request.box.n_bosonic, _PROBED_BOSONIC), min(request.box.n_fermionic, _PROBED_FERMIONIC)
        request = replace(request, box=Box(request.box.channel, *sizes, request.box.summed))
        arrays = _zeros(self.whole, request)
        self.add(arrays, vertex, request, scheduler)
        return np.concatenate([array.ravel() for array in arrays.values()])

    def _terms(self, request: Request, pair: tuple[str, str]) -> Iterator[tuple[Copies, list[list[Array]]]]:
        """The choices of copies that a pair of blocks sees, each with its four legs at the places where it does."""
        found: dict[Copies, list[list[Array]]] = {}
        for place in self.places:
            legs = self.legs.around(request, pair, place)
            seen = [[c for c, modes in enumerate(self.atom.copies) if leg[..., modes].any()] for leg in legs]
            for copies in allowed_copies(self.atom, seen):
                own = [leg[..., self.atom.copies[c]] for leg, c in zip(legs, copies, strict=True)]
                found.setdefault(copies, []).append(own)
        return iter(found.items())
