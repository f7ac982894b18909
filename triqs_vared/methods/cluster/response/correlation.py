"""The correlation function of two operators in a cluster that is yet to be solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....manybody.hamiltonian import operator_matrix
from ....manybody.thermal.correlation import correlation
from ....model.operators import OperatorTensors
from ....results.correlation import Correlation
from ....runtime.parallel import Scheduler
from ...response import Probed, probed
from ...task import Task
from ..planning.step import ClusterStep
from ..solving import step_solver
from .growth import ResponseStep


def correlation_step(
    task: Task, first: OperatorTensors, second: OperatorTensors, cluster: ClusterStep, bath_error: float, required: bool
) -> ResponseStep[Correlation]:
    """With the first three arguments, a `growth.Prepare` for operators on the adapted orbitals, less their constants.

    It costs as Σ does.
    """
    model, a, b = task.model, operator_matrix(first), operator_matrix(second)

    def evaluate(scheduler: Scheduler) -> Probed[Correlation]:
        solver = step_solver(replace(task, engine="native"), cluster, scheduler)
        ensemble = solver.solve(cluster.cluster, force_complex=np.iscomplexobj(a.data) or np.iscomplexobj(b.data))
        found = correlation(ensemble, a, b, np.pi / model.mesh_beta)
        return probed(model, found, ensemble.noise + ensemble.lost_weight)

    return ResponseStep(cluster, bath_error, cluster.cost, evaluate)
