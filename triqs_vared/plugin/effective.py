"""The effective model as a TRIQS operator."""

from triqs.operators import Operator

from ..results.parameters import EffectiveModel
from .operators import from_terms


def triqs_operator(model: EffectiveModel) -> Operator:
    """The cluster's Hamiltonian. Bath level k of a block with n impurity orbitals is ``c(block, n + k)``."""
    return from_terms(model.hamiltonian())
