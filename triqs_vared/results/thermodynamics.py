"""The best values of the free energy and the entropy."""

from __future__ import annotations

from typing import NamedTuple


class Thermodynamics(NamedTuple):
    """Those of impurity and bath, less the uncoupled bath's. The free energy is no bound. ``error`` is that of S."""

    free_energy: float
    entropy: float
    error: float
