"""A result's own G, as the legs of its two-particle functions."""

from __future__ import annotations

import numpy as np

from ....model.accuracy import warn
from ....model.arrays import ROUNDING, Array, dagger, largest
from ....model.functions.dyson import dyson
from ....model.input.box import Request
from ....results.density import is_long_mesh, tail_poles
from ....results.record import Record


class OuterLegs:
    """``green`` is G on all spin-orbitals, for the frequencies mπ/β with |m| ≤ ``reach``."""

    def __init__(self, record: Record, reach: int) -> None:
        self._record, count = record, (reach + 1) // 2
        green = record.green()[:count]
        if len(green) < count:
            green = np.concatenate([green, self._beyond_mesh(count)])
        self.green = np.concatenate([dagger(green)[::-1], green])
        self.density = record.solution.density if record.density is None else record.density

    def around(self, request: Request, pair: tuple[str, str], place: Array) -> list[Array]:
        """The legs from the columns of ``place`` to the four indices, as `ClusterVertex.add_connected` takes them."""
        legs = []
        for k, rows in enumerate(request.orbitals(self._record.problem.structure, pair)):
            columns, green = (place, self.green) if k % 2 else (place.conj(), self.green.swapaxes(1, 2))
            if k in request.box.tied or request.part == "vertex":
                leg = columns[None] * (-1 if request.part == "vertex" and not k else 1)
            else:
                leg = green @ columns
            legs.append(np.where(np.abs(leg) > ROUNDING * largest(leg), leg, 0)[:, rows])
        return legs

    def wick_size(self, request: Request) -> float:
        """The size of the disconnected terms, without as many legs as a vertex has lost."""
        power = 1 if request.box.summed else 2
        return self._record.problem.beta * largest(self.green) ** (-power if request.part == "vertex" else power)

    def error(self, request: Request, connected: float) -> float:
        """What the error of G adds to that of a function whose connected part has this size."""
        if request.part == "vertex":
            return 0.0
        factors = 1 if request.box.summed else 2
        terms = 2 * connected + (self.wick_size(request) if request.part == "all" else 0)
        return factors * terms * self._record.error_estimate / largest(self.green)

    def warn_of_short_mesh(self) -> None:
        omega, count = self._record.problem.omega, len(self.green) // 2
        if count > len(omega) and not is_long_mesh(omega, self._record.solution.moments[1]):
            warn(
                f"The box needs G at {count} frequencies. The problem has {len(omega)}, which end too early for its "
                f"tail to take over, so the outer part of the box is rough. Solve with n_iw = {count} or more."
            )

    def _beyond_mesh(self, count: int) -> Array:
        """From the pole model, and a Σ with the right moments that joins the last one."""
        record, found = self._record, self._record.solution
        last = record.problem.omega[-1]
        z = 1j * np.pi / record.problem.beta * (2 * np.arange(len(found.sigma), count) + 1)
        slope = 0.0 if found.slope is None else found.slope
        tail = tail_poles(found.moments[1], last, found.sigma[-1] - found.moments[0] - 1j * last * slope)
        return dyson(z, record.model.weiss(z), found.moments[0] + tail(z) + z[:, None, None] * slope)
