"""The correlation function of two operators that keep the subspaces, from inserting them into diagrams."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, log_expit

from ...linalg.jit import helper, in_place
from ...linalg.lanes import WIDTH, entry, store, zero
from ...model.arrays import Array, largest
from ...model.diagrams import ChainSample, Diagrams
from ...model.functions.spectrum import Spectrum
from ...model.model import Model
from ...model.workers import Workers
from ...results.correlation import Correlation
from .averages import deviations, jackknife
from .causal_fit import sinh_grid
from .diagram import BRA, KET, Diagram, cut, spare
from .lines import Bath
from .propagation import NUMBER, PERIOD, Atom, Vectors, advance, decay, n_rows, overlap
from .weighing import Outer, Weigher, restore

_ORIGINS = 16
"""The times at which the earlier operator is inserted. More would repeat what the slow fluctuations have said."""
_STEP = 0.2
"""That of the energies of the fit, in asinh(ω / πT)."""
_RESOLVED = 1e-6
"""A smaller singular value of the fit would follow nothing but noise."""


class Inserted(NamedTuple):
    """Flat blocks between the eigenstates: of the ``earlier`` operator, and of the adjoint of the ``later`` one."""

    earlier: Array
    later: Array


def sampled_correlation(
    model: Model, diagrams: Diagrams, a: csr_array, b: csr_array, seconds: float, workers: Workers
) -> Correlation:
    """For operators on the strings of the frame's orbitals."""
    frame, beta = diagrams.frame, model.beta
    weigher = Weigher(model, frame, np.result_type(a.dtype, b.dtype)).prepared()
    n_times = max(1 << (2 * frame.n_iw).bit_length(), _ORIGINS)

    def inserted(earlier: csr_array, later: csr_array) -> Inserted:
        flat = (weigher.eigenstates.of_operator(own) for own in (earlier, csr_array(later.conj().T)))
        return Inserted(*(own.astype(weigher.atom.matrices.dtype) for own in flat))

    orders = [inserted(b, a)] + ([inserted(a, b)] if (a != b).nnz else [])

    def sums(sample: ChainSample) -> Array:
        """For each order: the weight, the mean of the later operator, and the product at each distance."""
        workers.checkpoint()
        d, found = weigher.diagram_for(sample, n_times + 2), np.zeros((len(orders), 2 + n_times), complex)
        for operators, own in zip(orders, found, strict=True):
            _add(
                weigher.atom,
                weigher.bath,
                weigher.outer,
                d,
                np.zeros(len(d.subspaces), np.int64),
                sample,
                operators,
                own,
            )
        return found[[0, -1]]

    chains = diagrams.chains
    found = np.array(workers.map(sums, chains, [seconds / len(chains)] * len(chains), "correlation function"))
    means = jackknife(found, found[:, 0, 0].real)
    padded = np.pad(means[..., 2:], ((0, 0), (0, 0), (0, 1)))
    origins = np.arange(_ORIGINS) * n_times // _ORIGINS
    counts = (origins + np.arange(n_times + 1)[:, None] < n_times).sum(axis=1)
    products = (padded[:, 0] + padded[:, 1, ::-1]) / (counts + counts[::-1])
    values = products - (means[:, 0, 1] * means[:, 1, 1])[:, None]
    is_square = not (a != b.conj().T).nnz
    values = values if np.iscomplexobj(weigher.atom.matrices) and not is_square else values.real

    tau, changes = np.linspace(0, beta, n_times + 1), deviations(values)
    energies, weights = _fitted(tau, values[0])
    forward, backward = (Spectrum(sign * energies, weights * expit(sign * beta * energies)) for sign in (1, -1))
    of_chi = np.fft.fft(changes[:, :-1], axis=1) * tau[1]
    errors = largest(np.linalg.norm(of_chi, axis=0)), largest(np.linalg.norm(deviations(products), axis=0))
    size = largest(values[0]) + errors[1]
    return Correlation(beta, forward, backward, (means[0, 0, 1], means[0, 1, 1]), size, errors)


def _fitted(tau: Array, values: Array) -> tuple[Array, Array]:
    """The energies ω and weights of Σ w e^(−ωτ) / (1 + e^(−βω)). They only interpolate, so any sign will do."""
    beta = tau[-1]
    energies = np.pi / beta * sinh_grid(2 * len(tau) / np.pi, _STEP)
    kernel = np.exp(log_expit(beta * energies) - np.outer(tau, energies))
    return energies, np.linalg.lstsq(kernel, values, rcond=_RESOLVED)[0]


@helper
def _multiply(atom: Atom, outer: Outer, blocks: Array, v: Vectors, source: int, to: int, subspace: int) -> None:
    size = atom.sizes[subspace]
    for i in range(n_rows(atom, subspace)):
        store(v.panel, to * v.stride + i, zero(v.panel))
    for i in range(size):
        total, first = v.panel[to * v.stride, 0] * np.float32(0), outer.starts[subspace] + i * size
        for j in range(size):
            total += entry(blocks, first + j) * entry(v.panel, source * v.stride * WIDTH + j)
        v.panel[to * v.stride + i // WIDTH, i % WIDTH] = total
    v.logs[to] = v.logs[source]


@in_place
def _add(
    atom: Atom,
    bath: Bath,
    outer: Outer,
    d: Diagram,
    places: Array,
    sample: ChainSample,
    operators: Inserted,
    sums: Array,
) -> None:
    """The spare vectors hold the left one at each time with the later operator, and then the right one."""
    at, v, n_times = 0, d.vectors, len(sums) - 2
    step, ket = PERIOD // n_times, spare(n_times)
    for k in range(len(sample.lengths)):
        log, phase = restore(atom, bath, outer, d, places, sample, k, at)
        at += sample.lengths[k]
        for t in range(n_times):
            subspace = d.subspaces[cut(atom, d, t * step)]
            _multiply(atom, outer, operators.later, v, BRA, spare(t), subspace)
            factor = phase * math.exp(log + v.logs[BRA] + v.logs[KET]) / n_times
            sums[0] += factor * overlap(atom, v, BRA, KET, subspace)
            sums[1] += factor * overlap(atom, v, spare(t), KET, subspace)
        for origin in range(0, n_times, n_times // _ORIGINS):
            j, now = cut(atom, d, origin * step), origin * step
            _multiply(atom, outer, operators.earlier, v, KET, ket, d.subspaces[j])
            for t in range(origin, n_times):
                while j < sample.lengths[k] and d.operators[j] < t * step:
                    advance(atom, v, ket, ket, d.subspaces[j], d.operators[j] - now, d.operators[j] & NUMBER)
                    j, now = j + 1, d.operators[j]
                decay(atom, v, ket, KET, d.subspaces[j], t * step - now)
                factor = phase * math.exp(log + v.logs[spare(t)] + v.logs[KET])
                sums[2 + t - origin] += factor * overlap(atom, v, spare(t), KET, d.subspaces[j])
