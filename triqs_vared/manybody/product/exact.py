"""The state of a cluster that holds the whole pole model, where nothing is left to vary."""

from __future__ import annotations

import numpy as np

from ...model.model import Model
from ...results.state import VariationalState
from ..thermal.ensemble import Ensemble
from .compression import with_impurity
from .functional import ClusterState, Functional
from .rest import RestSpace
from .summary import summarize


def whole_state(model: Model, ensemble: Ensemble) -> VariationalState:
    """``ensemble`` is the thermal state of the cluster that has the model's own baths."""
    model = model.within(ensemble.hamiltonian.cluster.charges)
    orbitals = [with_impurity(bath, np.eye(bath.n_levels)) for bath in model.baths]
    rests = RestSpace(model, orbitals).fill([0 * bath.constant for bath in model.baths])
    return summarize(Functional(model, orbitals, ClusterState.of(ensemble, with_bath=False), rests), True, 1)
