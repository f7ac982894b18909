"""The directions in which the best Σ may be wrong, from the steps that led to it. Its estimate gives their size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..methods.method import Alternative, Solution
from ..methods.task import Task
from ..model.arrays import Array, hermitian, largest
from ..model.functions.dyson import dyson
from ..model.input.samples import thinned
from ..results.variation import Variation

_OF_EARLIER = 0.5
"""The share of the error that each earlier step stands for, beside the causes that the method itself names."""
_OF_UNSEEN = 0.3
"""The same for a shift of Σ and for a factor on its dynamic part. Two steps may agree on these by chance."""
_FAR = 1e4
"""At this many times the model's scale, two moments are all that is left of Σ, and rounding spares the second."""
_ROUNDING = 1e-11
"""A change of G by this share of its size has no direction."""


def variations(task: Task, best: Solution, earlier: Sequence[Solution]) -> tuple[Variation, ...]:
    """Together they change G by its estimated error."""
    kept, found = thinned(len(task.problem.omega)), best.self_energy
    omega, shares, directions = task.problem.omega[kept], [], []
    weiss = task.model.weiss(1j * omega)
    green = dyson(1j * omega, weiss, found.sigma[kept])
    for share, direction in _directions(task, best, earlier, kept):
        if (change := largest(green @ direction.sigma @ green)) > _ROUNDING * largest(green):
            shares.append(share)
            directions.append(direction.times(1 / change))
    sizes = best.error * np.array(shares) / np.linalg.norm(shares)
    return tuple(direction.times(size) for direction, size in zip(directions, sizes, strict=True))


def _directions(
    task: Task, best: Solution, earlier: Sequence[Solution], kept: Array
) -> Iterator[tuple[float, Variation]]:
    model, found, omega = task.model, best.self_energy, task.problem.omega[kept]
    z, (static, first) = 1j * np.append(omega, _FAR * model.scale), found.moments
    if found.slope is None and found.cluster is not None:  # else the steps need not have the same form
        others = [Alternative(_OF_EARLIER, step.sigma) for step in earlier if step.self_energy.slope is None]
        own = model.symmetry.to_user(best.sigma(z))
        for share, sigma in (other for other in (*best.alternatives, *others) if other.share):
            change = model.symmetry.to_user(model.mirror_average(sigma, z, about_field=True)) - own
            yield share, Variation(omega, change[:-1], hermitian(np.array([change[-1], z[-1] * change[-1]])))
    rising = 0 if found.slope is None else z[:-1, None, None] * found.slope
    yield _OF_UNSEEN, Variation(omega, found.sigma[kept] - static - rising, np.array([0 * first, first]))
    if model.particle_hole is None or found.cluster is None:
        acts = np.einsum("iklm,jklm->ij", model.two_body, model.two_body.conj()) / model.scale
        shift = model.symmetry.basis @ acts @ model.symmetry.basis.conj().T
        yield _OF_UNSEEN, Variation(omega, np.tile(shift + 0j, (len(omega), 1, 1)), np.array([shift, 0 * shift]))
