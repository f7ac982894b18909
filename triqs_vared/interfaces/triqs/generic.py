"""``solve_generic``, the functional interface that the solvers of TRIQS 4 share."""

from numbers import Integral
from typing import Any

import numpy as np

from ...model.accuracy import warn
from ...model.arrays import largest
from ...model.functions.poles import Poles
from ...model.input.checks import whole_number
from ...model.input.real_axis import is_real_mesh
from ...runtime.parallel import together
from . import retarded
from .compat import communicator, gf, quiet_beyond_first_rank
from .cthyb.postprocess import CRMParams, LegendreParams
from .cthyb.solver_results import SolverResults
from .functions import blocks
from .functions.tails import tails_of
from .functions.transforms import to_legendre, to_tau
from .real_axis import solve_on_real_axis
from .run import report_options_without_effect, solve_into
from .solver import Solver

# CTHYB's defaults.
_N_TAU = 10001
_N_L = 40

_DLR_MISFIT = 1e-3
"""A DLR that misses G or Σ by more than this share of its size loses more than the solver's own error, as a rule."""
_DLR_TIMES = 501
"""The fewest times on which a DLR is checked. Its error is smooth, and is largest near both ends, which they hold."""
_LOST_WEIGHT = 1e-8
"""G lacks no more of its weight than this by rounding. More is that of charge states which were left out."""


def solve_generic(Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **parameters: Any) -> Any:
    """Solve the impurity problem with G0⁻¹ = iω − ``h_loc0`` − ``Delta_iw``. Under MPI, every rank must call it.

    It returns ``SolverResults``. For a Δ on the real axis it returns ``G_w`` and ``Sigma_w`` on the same mesh,
    ``Sigma_HartreeFock`` and the ``result``.

    Args:
        Delta_iw: A BlockGf on a MeshImFreq or a MeshDLRImFreq, or on any real mesh.
        h_loc0: An Operator, a list of matrices in the order of the blocks, or a dict of them by name.
        h_int: The interaction.
        postprocess: CTHYB's choice of a noise filter. Nothing is filtered, and the self-energy is always returned.
            ``LegendreParams`` and ``CRMParams`` choose the meshes of ``G_l``, ``Sigma_dlr`` and ``G_tau_dlr``.
        **parameters: ``n_tau``, ``n_l``, and the options of :meth:`Solver.solve`. As in CT-SEG, ``n_iw`` puts G and Σ
            on that many positive Matsubara frequencies, in place of the input's mesh. In a loop, pass
            ``start=previous.Solver.result``. On the real axis: ``beta``, which is infinite unless given, ``eta``,
            ``window``, and the options of `solve`, such as ``start=previous.result``.
    """
    # CT-SEG has D0_iw, which is None for a static interaction, in the place of postprocess.
    if parameters.pop("D0_iw", None) is not None or isinstance(postprocess, gf.Gf | gf.BlockGf | gf.Block2Gf):
        raise ValueError(retarded.refusal("D0_iw"))
    if isinstance(Delta_iw, gf.BlockGf) and is_real_mesh(Delta_iw.mesh):
        return solve_on_real_axis(Delta_iw, h_loc0, h_int, parameters)
    n_iw, n_tau, n_l = parameters.pop("n_iw", None), parameters.pop("n_tau", None), parameters.pop("n_l", _N_L)
    n_iw = None if n_iw is None else whole_number(n_iw, "n_iw", 1)

    def prepare() -> tuple[Solver, blocks.ByBlock]:
        _check_postprocess(postprocess)
        plain = _on_plain_mesh(Delta_iw)
        structure = [(block, g.target_shape[0]) for block, g in plain]
        frequencies = len(plain.mesh) // 2
        times = max(_N_TAU, 2 * frequencies + 1) if n_tau is None else n_tau
        solver = Solver(plain.mesh.beta, structure, frequencies, times, n_l, delta_interface=True)
        data = blocks.read_gf(plain, solver.G_iw.mesh, structure, "Delta_iw")
        with quiet_beyond_first_rank():
            return solver, blocks.positive_frequencies(data, "Delta_iw", solver.beta, dimension=1)

    solver, Delta = together(communicator(), prepare)
    solve_into(solver, {"h_int": h_int, "h_loc0": h_loc0, **parameters}, {}, Delta)
    report_options_without_effect(parameters)
    with quiet_beyond_first_rank():
        return _results(solver, Delta_iw.mesh, n_iw, postprocess)


def _check_postprocess(postprocess: Any) -> None:
    if isinstance(postprocess, LegendreParams) and not (isinstance(postprocess.n_l, Integral) and postprocess.n_l > 0):
        raise ValueError(f"postprocess has n_l = {postprocess.n_l!r}. Give a positive number of coefficients.")
    if isinstance(postprocess, CRMParams) and not (0 < postprocess.w_max < np.inf and 0 < postprocess.eps < 1):
        raise ValueError(f"postprocess is {postprocess}. Give a positive w_max, and an eps between 0 and 1.")


def _results(solver: Solver, mesh: Any, n_iw: int | None, postprocess: Any) -> SolverResults:
    assert solver.result is not None and solver.Sigma_moments is not None
    tails, static = tails_of(solver.result), {block: m[0].copy() for block, m in solver.Sigma_moments.items()}
    G, Sigma = (blocks.arrays(f, solver.gf_struct) for f in (solver.G_iw_raw, solver.Sigma_iw_raw))
    dynamic = {block: values - static[block] for block, values in Sigma.items()}
    G_tails, Sigma_tails = {b: t.G for b, t in tails.items()}, {b: t.Sigma for b, t in tails.items()}
    wanted = mesh if n_iw is None else gf.MeshImFreq(solver.beta, "Fermion", n_iw)
    results = SolverResults(
        G_iw=_on_mesh(wanted, G, G_tails, "G_iw"),
        G_tau=solver.G_tau.copy(),
        G_l=solver.G_l.copy(),
        Sigma_iw=_on_mesh(wanted, Sigma, {b: t.with_constant(static[b]) for b, t in Sigma_tails.items()}, "Sigma_iw"),
        Sigma_dynamic=_on_mesh(wanted, dynamic, Sigma_tails, "Sigma_dynamic"),
        Sigma_HartreeFock=list(static.values()),
        Sigma_moments=solver.Sigma_moments,
        Solver=solver,
    )
    if isinstance(postprocess, LegendreParams) and not postprocess.use_measured:
        n_l = int(postprocess.n_l)
        G_l = {block: to_legendre(g[solver.n_iw :], G_tails[block], solver.beta, n_l) for block, g in G.items()}
        results.G_l = blocks.block_gf(gf.MeshLegendre(solver.beta, "Fermion", n_l), G_l, "G_l")

    chosen = isinstance(postprocess, CRMParams) and not isinstance(mesh, gf.MeshDLRImFreq)
    if chosen:
        mesh = gf.MeshDLRImFreq(solver.beta, "Fermion", postprocess.w_max, postprocess.eps)
    if isinstance(mesh, gf.MeshDLRImFreq):
        G_dlr = gf.make_gf_dlr(_on_mesh(mesh, G, G_tails, "G_iw"))
        results.G_tau_dlr = gf.make_gf_dlr_imtime(G_dlr)
        results.Sigma_dlr = _on_mesh(mesh, dynamic, Sigma_tails, "Sigma_dlr")
        of_G = _dlr_misfit(G_dlr, G, G_tails, 0.0)
        of_Sigma = _dlr_misfit(gf.make_gf_dlr(results.Sigma_dlr), dynamic, Sigma_tails, np.pi / solver.beta)
        lost = max(largest(t.weight - np.eye(len(t.weight))) for t in tails.values())
        _judge_dlr(mesh, of_G, of_Sigma, chosen=chosen, Sigma_decays=lost < _LOST_WEIGHT)
    return results


def _on_mesh(mesh: Any, data: blocks.ByBlock, tails: dict[str, Poles], name: str) -> Any:
    """``data`` on both signs of frequency, at the points of another mesh, with ``tails`` beyond its end."""
    index, found = np.array([point.index for point in mesh]), {}
    for block, values in data.items():
        at = index + len(values) // 2
        inside = (at >= 0) & (at < len(values))
        found[block] = tails[block](1j * np.pi / mesh.beta * (2 * index + 1))
        found[block][inside] = values[at[inside]]
    return blocks.block_gf(mesh, found, name)


def _dlr_misfit(coefficients: Any, data: blocks.ByBlock, tails: dict[str, Poles], least_size: float) -> float:
    """By what share of its size a DLR misses a function, whose size on frequencies counts as ``least_size`` at least.

    Weight beyond w_max hardly shows between the nodes in frequency. It does near τ = 0 and β, which give the density.
    """
    n_iw, beta = len(next(iter(data.values()))) // 2, coefficients.mesh.beta
    n_tau = max(_DLR_TIMES, 2 * n_iw + 1)
    in_time = {block: to_tau(values[n_iw:], tails[block], beta, n_tau) for block, values in data.items()}

    def share(expanded: Any, exact: blocks.ByBlock, least: float) -> float:
        return max(largest(g.data - exact[block]) for block, g in expanded) / max(least, *map(largest, exact.values()))

    return max(
        share(gf.make_gf_imfreq(coefficients, n_iw), data, least_size),
        share(gf.make_gf_imtime(coefficients, n_tau), in_time, least_size * np.pi / beta),
    )


def _judge_dlr(mesh: Any, of_G: float, of_Sigma: float, *, chosen: bool, Sigma_decays: bool) -> None:
    """The mesh is the one ``chosen`` in ``postprocess``, or else that of ``Delta_iw``."""
    if of_Sigma > _DLR_MISFIT and not Sigma_decays:
        warn(
            f"In a range of charges (loc_n_min, loc_n_max, or a nearly infinite U), Σ grows with frequency, which "
            "no w_max can hold: the DLR of Sigma_dlr "
            f"misses it by {of_Sigma:.1e} (relative). Use its values on the nodes alone, or widen the range of charges."
        )
    misfits = {"G": of_G, "Σ": of_Sigma if Sigma_decays else 0.0}
    if missed := [f"{name} by {misfit:.1e}" for name, misfit in misfits.items() if misfit > _DLR_MISFIT]:
        warn(
            f"The DLR mesh of {'postprocess' if chosen else 'Delta_iw'}, with w_max = {mesh.w_max:g} and eps = "
            f"{mesh.eps:g}, misses {' and '.join(missed)} (relative). Densities and all else that is expanded on it "
            "can be off by as much. Raise w_max beyond the Hubbard bands and their satellites, or lower eps"
            f"{', or give Delta_iw more frequencies' if chosen else ''}."
        )


def _on_plain_mesh(Delta_iw: Any) -> Any:
    """``Delta_iw`` on consecutive frequencies, which for a DLR mesh reach to its farthest node."""
    if not isinstance(Delta_iw, gf.BlockGf):
        raise TypeError(f"Delta_iw must be a BlockGf, not {type(Delta_iw).__name__}. Wrap a single Gf in one.")
    mesh = Delta_iw.mesh
    if not isinstance(mesh, gf.MeshImFreq | gf.MeshDLRImFreq):
        raise TypeError(
            f"Delta_iw is on a {type(mesh).__name__}. Transform it to a MeshImFreq, a MeshDLRImFreq or a MeshReFreq."
        )
    if mesh.statistic != "Fermion":
        raise ValueError("Delta_iw is on a bosonic mesh. Build it with the statistic 'Fermion'.")
    if any(len(g.target_shape) != 2 for _, g in Delta_iw):
        raise ValueError("Delta_iw has a block that is not a matrix. For one orbital, use target_shape=(1, 1).")
    if isinstance(mesh, gf.MeshImFreq):
        return Delta_iw
    return gf.make_gf_imfreq(gf.make_gf_dlr(Delta_iw), max(max(p.index + 1, -p.index) for p in mesh))
