"""Two-particle functions of a result: the vertex of each interacting part, between the legs of the result's own G."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....manybody.sectors import Sectors
from ....model.arrays import Array, largest
from ....model.input.box import Box, Request
from ....model.structure import BlockStructure
from ....results.record import Record
from ....runtime.machine import MemoryLimit
from ....runtime.parallel import Scheduler
from ...cost import PROCESS_BYTES
from ...response import Probed, ResponseTask
from ..planning.step import ClusterStep
from .growth import Prepare, ResponseStep
from .orderings import Copies, allowed_copies, find_orderings
from .outer_legs import OuterLegs
from .vertex import ClusterVertex
from .vertex_run import VertexRun

_PROBED_BOSONIC, _PROBED_FERMIONIC = 2, 6
"""Clusters are compared on a box this large at most. A small bath errs most at the lowest frequencies."""
_LEAST_SIZE = 1e-3
"""An error is judged against this share of Wick's terms at least, as a connected part may vanish."""
_COPIES_OF_BLOCK = 4
"""Giving one choice of copies its legs takes this many arrays of the size of a block, at most."""
_SECONDS_PER_POINT = 1e-6
"""For one element of a box. It deals out tasks, and changes no result."""

Boxes = dict[tuple[str, str], Array]


def check_boxes(structure: BlockStructure, requests: Sequence[Request], limit: MemoryLimit, threads: int) -> float:
    """The bytes that the results and their making take. More than the limit are refused, with a box that would fit."""

    def memory(most: float) -> float:
        boxes = [(r, replace(r.box, n_bosonic=int(min(r.box.n_bosonic, most)))) for r in requests]
        blocks = [16.0 * math.prod(replace(r, box=box).shape(structure, p)) for r, box in boxes for p in r.pairs]
        return sum(blocks) + _COPIES_OF_BLOCK * sum(sorted(blocks)[-threads:])

    room = limit.size - PROCESS_BYTES
    if memory(np.inf) <= room:
        return memory(np.inf)
    fitting = bisect_right(range(1, max(r.box.n_bosonic for r in requests)), room, key=memory)
    raise ValueError(
        f"This box of frequencies needs about {(memory(np.inf) + PROCESS_BYTES) / 1e9:.3g} GB of memory. The limit "
        f"({limit.source}) is {limit.size / 1e9:.3g} GB: {f'n_bosonic = {fitting} would fit, or ' if fitting else ''}"
        "lower n_fermionic, or ask for fewer blocks."
    )


def zeros_for(record: Record, request: Request) -> Boxes:
    return {pair: np.zeros(request.shape(record.problem.structure, pair), complex) for pair in request.pairs}


def interacting_models(
    record: Record, legs: OuterLegs, requests: Sequence[Request], n_bath: int | None
) -> Iterator[InteractingModel]:
    def asked(own: Record) -> ResponseTask:
        is_given = n_bath is None and own.options["n_bath"] is not None and not own.selected
        return ResponseTask(own, own.sites, own.is_exact) if is_given else ResponseTask.of(own, n_bath)

    if not record.parts and (record.model.two_body.any() or record.solution.slope is not None):
        yield InteractingModel(record, legs, asked(record), record.model.symmetry.basis[None])
    for part in (part for part in record.parts if part.interacts):
        piece = part.piece
        if part.is_folded and any(request.box.summed for request in requests):  # two operators have no leg to unfold
            modes = np.arange(piece.model.n_spin_orbitals)
            yield InteractingModel(
                record, legs, ResponseTask.on_piece(record, piece, piece.model, modes, n_bath), piece.orbitals
            )
        else:
            yield InteractingModel(record, legs, asked(part.record), piece.orbitals[:, :, part.modes])


@dataclass(frozen=True)
class InteractingModel:
    """An interacting model. Each of the ``places`` has its adapted orbitals in the ``whole`` problem as columns."""

    whole: Record
    legs: OuterLegs
    asked: ResponseTask
    places: Array

    @cached_property
    def atom(self) -> Sectors:
        return Sectors(self.asked.record.model, self.asked.record.model.sites(0))

    def preparer(
        self, requests: Sequence[Request], output: float, limit: MemoryLimit, scheduler: Scheduler
    ) -> Prepare[ClusterVertex] | None:
        """None if the requests do not see this model's vertex."""
        wanted = sorted({copies for r in requests for pair in r.pairs for copies, _ in self._terms(r, pair)})
        if not wanted:
            return None
        model, reach = self.asked.record.model, max(request.box.reach for request in requests)
        run = VertexRun(model, find_orderings(model, self.atom, wanted), reach, output, limit, scheduler)

        def prepare(cluster: ClusterStep, bath_error: float, required: bool) -> ResponseStep[ClusterVertex] | None:
            if (prepared := run.prepared(cluster, bath_error, required)) is None:
                return None

            def evaluate(workers: Scheduler) -> Probed[ClusterVertex]:
                vertex = prepared.run(workers)
                probes = [self._probe(vertex, request, workers) for request in requests]
                own, wick = np.array([largest(p) for p in probes]), np.array([self.legs.wick_size(r) for r in requests])
                sizes = np.maximum(own, _LEAST_SIZE * wick)
                return Probed(vertex, probes, sizes, run.tolerance(cluster, bath_error) * np.maximum(own, wick))

            return ResponseStep(cluster, bath_error, prepared.cost, evaluate)

        return prepare

    def add(self, arrays: Boxes, vertex: ClusterVertex, request: Request, scheduler: Scheduler) -> None:
        """Add the connected part or the vertex. Each rank does this for itself, as sending it would take as long."""

        def add_pair(pair: tuple[str, str]) -> None:
            for copies, legs in self._terms(request, pair):
                vertex.add_connected(arrays[pair], request.box, [self.atom.copies[c] for c in copies], legs)

        seconds = [_SECONDS_PER_POINT * arrays[pair].size for pair in request.pairs]
        replace(scheduler, comm=None).map(add_pair, request.pairs, seconds, "frequencies")

    def _probe(self, vertex: ClusterVertex, request: Request, scheduler: Scheduler) -> Array:
        sizes = min(request.box.n_bosonic, _PROBED_BOSONIC), min(request.box.n_fermionic, _PROBED_FERMIONIC)
        request = replace(request, box=Box(request.box.scattering, *sizes, request.box.summed))
        arrays = zeros_for(self.whole, request)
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
