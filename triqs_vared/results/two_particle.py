"""A two-particle function by pair of blocks."""

from __future__ import annotations

from collections.abc import Mapping

from ..model.arrays import Array


class TwoParticle(dict[tuple[str, str], Array]):
    """A dict from (block, block) to arrays, which belong to the caller."""

    def __init__(self, arrays: Mapping[tuple[str, str], Array], error_estimate: float, n_bath: int) -> None:
        super().__init__(arrays)
        self._error_estimate, self._n_bath = error_estimate, n_bath

    @property
    def error_estimate(self) -> float:
        """The expected largest error of an element."""
        return self._error_estimate

    @property
    def n_bath(self) -> int:
        """The most bath sites that an orbital had in the cluster that gave the vertex."""
        return self._n_bath
