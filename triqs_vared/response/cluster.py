"""The correlation function of two operators in a cluster that is yet to be solved."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..manybody.hamiltonian import impurity_matrix
from ..manybody.solver import ClusterSolver
from ..model.arrays import real_if_exact
from ..model.cluster import Cluster
from ..model.operators import OperatorTensors
from ..results.correlation import Correlation
from .correlation import correlation


def cluster_correlation(
    solver: ClusterSolver, cluster: Cluster, first: OperatorTensors, second: OperatorTensors
) -> tuple[Correlation, float]:
    """For operators on the adapted orbitals. The number is the relative error of the thermal state."""
    a, b = _fock_matrix(first), _fock_matrix(second)
    ensemble = solver.solve(cluster, force_complex=np.iscomplexobj(a.data) or np.iscomplexobj(b.data))
    return correlation(ensemble, a, b, np.pi / solver.model.mesh_beta), ensemble.noise + ensemble.lost_weight


def _fock_matrix(operator: OperatorTensors) -> csr_array:
    matrix = impurity_matrix(real_if_exact(operator.one_body), real_if_exact(operator.two_body))
    constant = real_if_exact(np.full(matrix.shape[0], operator.constant))
    return matrix + csr_array((constant, (np.arange(len(constant)),) * 2))
