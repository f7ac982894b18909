"""``solve_generic`` on the real axis: Δ(ω) in, G(ω) and Σ(ω) out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...driver.solve import solve
from ...model.problem import ImpurityProblem
from ...results.result import Result
from ...runtime.parallel import together
from . import options
from .compat import communicator, quiet_beyond_first_rank
from .functions import blocks, spectra
from .operators import split_h_loc0

_OF_THE_PROBLEM = ("window", "n_levels", "broadening")


@dataclass(frozen=True, eq=False)
class RealAxisResults:
    """What ``solve_generic`` returns for a Δ on a real mesh.

    ``G_w`` and ``Sigma_w`` are on that mesh, ``Sigma_HartreeFock`` lists Σ(∞) by block, and ``result`` has all else.
    """

    G_w: Any
    Sigma_w: Any
    Sigma_HartreeFock: list[np.ndarray]
    result: Result


def solve_on_real_axis(Delta_w: Any, h_loc0: Any, h_int: Any, parameters: dict[str, Any]) -> RealAxisResults:
    """``parameters`` are ``beta``, ``eta``, those of `ImpurityProblem.from_real_axis` and those of `solve`."""
    comm, own = communicator(), dict(parameters)
    beta, eta = own.pop("beta", np.inf), own.pop("eta", None)
    given = {name: own.pop(name) for name in _OF_THE_PROBLEM if name in own}

    @quiet_beyond_first_rank()
    def problem() -> ImpurityProblem:
        known = ("beta", "eta", *_OF_THE_PROBLEM, *options.OWN, "max_time", "loc_n_min", "loc_n_max")
        options.check_names(own, known, "solve_generic on the real axis")
        if any(len(g.target_shape) != 2 for _, g in Delta_w):
            raise ValueError("Delta_w has a block that is not a matrix. For one orbital, use target_shape=(1, 1).")
        levels, rest = split_h_loc0(h_loc0, [(block, g.target_shape[0]) for block, g in Delta_w])
        terms = h_int if rest.is_zero() else [*h_int, *rest]
        return ImpurityProblem.from_real_axis(beta=beta, Delta_w=Delta_w, h_loc0=levels, h_int=terms, **given)

    result = solve(together(comm, problem), comm=comm, **own)
    with quiet_beyond_first_rank():
        eta = spectra.broadening(result, eta)
        return RealAxisResults(
            G_w=blocks.block_gf(Delta_w.mesh, result.G_w(Delta_w.mesh, eta, source="dyson"), "G_w"),
            Sigma_w=blocks.block_gf(Delta_w.mesh, result.Sigma_w(Delta_w.mesh, eta), "Sigma_w"),
            Sigma_HartreeFock=[moments[0].copy() for moments in result.Sigma_moments.values()],
            result=result,
        )
