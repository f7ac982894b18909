"""One call of ``solve``, on all ranks: read the input, solve, and hand the outputs to the solver."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...driver.solve import solve
from ...runtime.parallel import together
from . import options
from .compat import communicator, gf, logger, quiet_beyond_first_rank
from .functions import blocks
from .labels import Labels
from .outputs import cthyb_outputs
from .request import read_request
from .storage import encoding
from .two_particle import read_requests, two_particle_outputs


def solve_into(solver: Any, given: Mapping[str, Any], labels: Labels, Delta_iw: blocks.ByBlock | None = None) -> None:
    """Set the attributes of ``solver`` that are not lazy. If this raises, it has set none."""
    comm, structure = communicator(), solver.gf_struct
    request = encoding.from_first_rank(comm, together(comm, lambda: read_request(solver, given, labels, Delta_iw)))
    parameters = request.parameters
    requests = read_requests(parameters, structure, comm)
    result = solve(request.problem, comm=comm, **options.core_options(parameters, structure))
    outputs = together(comm, lambda: cthyb_outputs(result, request, solver.n_tau, solver.n_l))
    outputs = encoding.from_first_rank(comm, outputs) | two_particle_outputs(result, requests, parameters, comm)

    # Scripts can tell which objects CTHYB overwrites, replaces or leaves alone, so do the same.
    if "Delta_tau" in outputs:
        solver.Delta_tau = outputs.pop("Delta_tau")
    G_iw, Sigma_iw = outputs.pop("G_iw"), outputs.pop("Sigma_iw")
    if parameters["perform_post_proc"] and parameters["measure_G_tau"]:
        solver.Sigma_iw = Sigma_iw
        try:
            blocks.read_gf(solver.G_iw, gf.MeshImFreq(solver.beta, "Fermion", solver.n_iw), structure, "G_iw")
            solver.G_iw << G_iw
        except (TypeError, ValueError):  # the script has put something else there
            solver.G_iw = G_iw
    vars(solver).update(outputs, result=result)


@quiet_beyond_first_rank()
def report_options_without_effect(names: Iterable[str]) -> None:
    if idle := sorted(set(names).intersection(options.WITHOUT_EFFECT)):
        logger.info("These options of CTHYB have no effect here: %s", ", ".join(idle))
