"""Correlation functions, the entropy and two-particle functions of a record, from steps that the loop lets grow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..bath.meshes import is_metallic
from ..methods.cluster.response.correlation import correlation_step
from ..methods.cluster.response.entropy import entropy_step
from ..methods.cluster.response.growth import Growth, Prepare
from ..methods.cluster.response.outer_legs import OuterLegs
from ..methods.cluster.response.two_particle import check_boxes, interacting_models, zeros_for
from ..methods.cluster.response.wick import add_wick
from ..methods.method import Method
from ..methods.response import Response, ResponseTask, V
from ..methods.sampled.response import ENOUGH, SampledCorrelation
from ..methods.selected.response.correlation import selected_correlation
from ..methods.selected.response.entropy import selected_entropy
from ..methods.selected.response.growth import Measure, SelectedGrowth, can_select
from ..methods.task import Task
from ..model.accuracy import warn
from ..model.arrays import largest
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..results.correlation import Correlation, independent_sum, with_errors
from ..results.record import Record, require_cluster
from ..results.source import Thermodynamics
from ..results.two_particle import TwoParticle
from ..results.uncertainty import LARGE_ERROR
from ..runtime.machine import MemoryLimit
from .loop import Goal, Refinement
from .options import Options
from .reading import working

FOR_CORRELATION = Goal(enough=1e-3)
"""The steps end at an error that no plot shows."""
_BESIDE_SAMPLING = Goal(enough=ENOUGH, most_seconds=60.0)
"""Where diagrams compete, the moments are slow, and no method gets further in the time that Σ has taken."""
_FOR_VERTEX = replace(FOR_CORRELATION, most_seconds=400.0, worth_most=0.04)
"""A vertex gets somewhat more time, since Monte Carlo takes days for it."""
_FOR_ENTROPY = Goal(enough=2e-3, most_seconds=90.0, worth_most=0.05)
"""In units of k_B."""


def refined_correlation(asked: ResponseTask, first: OperatorTensors, second: OperatorTensors) -> Correlation:
    """For operators on the adapted orbitals."""
    if first.anomalous or second.anomalous:  # they reach charge states that G does not
        asked = replace(asked, needs_all_charges=True)
    with working(asked.record) as (scheduler, limit):
        task = _task(asked, limit)
        model, prepare = task.model, partial(correlation_step, task, first, second)
        is_screened = model.has_many_levels and any(is_metallic(bath, np.pi / model.mesh_beta) for bath in model.baths)
        methods = _methods(asked, task, prepare, partial(selected_correlation, first, second, is_screened))
        goal = FOR_CORRELATION
        if asked.sites is None and not asked.is_exact and Options(**asked.record.options).may_sample(model):
            sampled = SampledCorrelation(asked, task, (first, second))
            methods = [sampled] if asked.record.solution.sampled and sampled.applies else [*methods, sampled]
            goal = _BESIDE_SAMPLING
        response = Refinement(methods, goal, scheduler).run().best
    is_small = asked.sites is not None and not model.holds_whole_bath(asked.sites)
    if (is_screened or is_small) and np.isinf(response.probes[0]).any():
        warn(
            "The cluster has a free moment, so the static susceptibility is infinite. A larger bath may screen it. "
            "Leave out n_bath and any range of charges, or solve at a finite beta."
        )
    elif response.relative_error > LARGE_ERROR:
        remedy = (
            "for less noise, solve with sampling=True and a tolerance"
            if response.is_statistical
            else "for a cluster of another size, pass n_bath to result.correlation"
        )
        warn(
            f"The susceptibility may be wrong by about {response.relative_error:.0%} of its largest value. "
            f"It came from {response.source}: {remedy}."
        )
    found = with_errors(response.value, *response.errors.tolist())
    return independent_sum(asked.record.problem.beta, [found], first.constant, second.constant)


def refined_thermodynamics(record: Record) -> Thermodynamics:
    """At a finite temperature."""
    asked = ResponseTask.of(record, None)
    with working(record) as (scheduler, limit):
        task = _task(asked, limit)
        measure = None if task.model.has_many_levels else selected_entropy
        methods = _methods(asked, task, partial(entropy_step, task), measure)
        response = Refinement(methods, _FOR_ENTROPY, scheduler).run().best
    free_energy, entropy = response.value.tolist()
    if response.error > LARGE_ERROR * max(abs(entropy), 1):
        warn(f"The entropy is {entropy:.3g}, and may be wrong by about {response.error:.2g}. Quote it with that error.")
    return Thermodynamics(free_energy, entropy, response.error)


def two_particle(record: Record, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
    """All ``requests`` share one run over the thermal states."""
    require_cluster(record)
    record.problem.refuse_pairing("The vertex", "Use result.correlation for susceptibilities.")
    if np.isinf(record.problem.beta):
        raise ValueError("Two-particle functions need a finite beta. Solve at a large one.")
    with working(record, comm) as (scheduler, limit):
        output = check_boxes(record.problem.structure, requests, limit, scheduler.threads)
        legs = OuterLegs(record, max(request.box.reach for request in requests))
        results = [zeros_for(record, request) for request in requests]
        errors, sizes, sites = np.zeros(len(requests)), np.zeros(len(requests)), 0
        for model in interacting_models(record, legs, requests, n_bath):
            if (prepare := model.preparer(requests, output, limit, scheduler)) is not None:
                methods = _methods(model.asked, _task(model.asked, limit), prepare)
                response = Refinement(methods, _FOR_VERTEX, scheduler).run().best
                for request, arrays in zip(requests, results, strict=True):
                    model.add(arrays, response.value, request, scheduler)
                errors, sizes = np.maximum(errors, response.errors), np.maximum(sizes, response.sizes)
                sites = max(sites, response.step.n_bath)
        for request, arrays in zip(requests, results, strict=True):
            for pair, out in arrays.items() if request.part == "all" else ():
                orbitals = request.orbitals(record.problem.structure, pair)
                add_wick(out, request.box, record.problem.beta, legs.green, legs.density, orbitals, 1)
    if scheduler.speaks or comm is None:
        legs.warn_of_short_mesh()
        if (errors > LARGE_ERROR * sizes).any():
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


def _task(asked: ResponseTask, limit: MemoryLimit) -> Task:
    record = asked.record
    return replace(Options(**record.options), tolerance=None).task(record.problem, record.model, record.residual, limit)


def _methods(
    asked: ResponseTask, task: Task, prepare: Prepare[V], measure: Measure[V] | None = None
) -> list[Method[Response[V]]]:
    """With a ``measure``, a selected basis competes with the clusters. No cluster resolves a cold continuum."""
    methods: list[Method[Response[V]]] = []
    if measure is not None and can_select(asked, task):
        methods.append(SelectedGrowth(asked, task, measure))
    if not (methods and task.model.has_many_levels):
        methods.insert(0, Growth(asked, task, prepare))
    return methods
