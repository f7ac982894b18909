"""From a solver's input and the options of one call to the problem that is solved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from triqs.operators import Operator

from ...model.problem import ImpurityProblem, with_input_error
from . import options
from .compat import quiet_beyond_first_rank
from .functions import blocks
from .functions.blocks import ByBlock
from .functions.hybridization import hybridization_from_tau
from .labels import Labels, check_labels
from .operators import from_matrices, split_h_loc0

OPERATOR_OPTIONS = ("h_int", "h_loc0", "measure_O_tau", "quantum_numbers")


@dataclass(frozen=True)
class Request:
    """One checked call of ``solve``. It has either ``G0_iw``, or ``Delta_iw`` and ``h_loc0``."""

    problem: ImpurityProblem
    parameters: dict[str, Any]
    G0_iw: ByBlock | None = None
    Delta_iw: ByBlock | None = None
    h_loc0: Operator | None = None
    has_Delta_tau: bool = False


@quiet_beyond_first_rank()
def read_request(solver: Any, given: Mapping[str, Any], labels: Labels, Delta_iw: ByBlock | None) -> Request:
    """With the Delta interface, ``Delta_iw`` takes the place of the solver's ``Delta_tau`` unless it is None."""
    beta, structure = solver.beta, solver.gf_struct
    if isinstance(given.get("h_int"), Iterator):  # it is read more than once
        given = {**given, "h_int": list(given["h_int"])}
    check_labels(labels, structure, {name: given.get(name) for name in OPERATOR_OPTIONS})
    parameters = options.read_parameters(given, structure, solver.delta_interface)
    h_int = parameters["h_int"]
    if not solver.delta_interface:
        G0_iw = blocks.positive_frequencies(blocks.arrays(solver.G0_iw, structure), "G0_iw", beta, dimension=-1)
        return Request(ImpurityProblem.from_g0(beta=beta, G0_iw=G0_iw, h_int=h_int), parameters, G0_iw=G0_iw)

    levels, rest = split_h_loc0(parameters["h_loc0"], structure)
    if not rest.is_zero():
        h_int = [*h_int, *rest]
    has_Delta_tau, error = Delta_iw is None, 0.0
    if Delta_iw is None:
        Delta_tau = blocks.hermitian_in_tau(blocks.arrays(solver.Delta_tau, structure), beta)
        Delta_iw, error = hybridization_from_tau(Delta_tau, beta, solver.n_iw)
    problem = ImpurityProblem.from_delta(beta=beta, Delta_iw=Delta_iw, h_loc0=levels, h_int=h_int)
    if error:
        problem = with_input_error(problem, error)
    return Request(problem, parameters, None, Delta_iw, from_matrices(levels) + rest, has_Delta_tau)
