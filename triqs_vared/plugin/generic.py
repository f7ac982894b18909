"""``solve_generic``, the functional interface that the solvers of TRIQS 4 share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..driver.parallel import together
from . import blocks
from .compat import communicator, gf, quiet_beyond_first_rank
from .solver import Solver


@dataclass(repr=False)
class SolverResults:
    """The fields of ``triqs.solver_utils.SolverResults``, read as attributes or by key.

    ``G_iw``, ``Sigma_iw`` and ``Sigma_dynamic`` = Σ − Σ(∞) are on the mesh of the input. ``Sigma_dlr`` and
    ``G_tau_dlr`` are None unless that is a DLR mesh.
    """

    G_iw: Any
    G_tau: Any
    G_l: Any
    G_tau_dlr: Any
    Sigma_iw: Any
    Sigma_dynamic: Any
    Sigma_dlr: Any
    Sigma_HartreeFock: list[np.ndarray]
    Sigma_moments: blocks.ByBlock
    Solver: Solver

    @property
    def density_matrix(self) -> list[np.ndarray]:
        return self.Solver.density_matrix

    def keys(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) is not None] + ["density_matrix"]

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self and name not in vars(self):
            raise KeyError(f"There is no result {name!r}. Choose from {self.keys()}.")
        return getattr(self, name)

    def __repr__(self) -> str:
        return f"<SolverResults with {', '.join(self.keys())}>"


def solve_generic(Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **parameters: Any) -> SolverResults:
    """Solve the impurity problem with G0⁻¹ = iω − ``h_loc0`` − ``Delta_iw``. Under MPI, every rank must call it.

    Args:
        Delta_iw: A BlockGf on a MeshImFreq or a MeshDLRImFreq.
        h_loc0: An Operator, a list of matrices in the order of the blocks, or a dict of them by name.
        h_int: The interaction.
        postprocess: CTHYB's choice of a noise filter. It has no effect, and the self-energy is always returned.
        **parameters: ``n_tau``, ``n_l``, and the options of :meth:`Solver.solve`. In a loop, pass
            ``start=previous.Solver.result``.
    """
    n_tau, n_l = parameters.pop("n_tau", None), parameters.pop("n_l", 40)

    def prepare() -> tuple[Solver, blocks.ByBlock]:
        plain = _on_plain_mesh(Delta_iw)
        structure = [(block, g.target_shape[0]) for block, g in plain]
        n_iw = len(plain.mesh) // 2
        times = max(10001, 2 * n_iw + 1) if n_tau is None else n_tau
        solver = Solver(plain.mesh.beta, structure, n_iw, times, n_l, delta_interface=True)
        data = blocks.read_gf(plain, solver.G_iw.mesh, structure, "Delta_iw")
        with quiet_beyond_first_rank():
            return solver, blocks.positive_frequencies(data, "Delta_iw")

    solver, Delta = together(communicator(), prepare)
    solver._solve({"h_int": h_int, "h_loc0": h_loc0, **parameters}, Delta_iw=Delta)
    assert solver.Sigma_moments is not None

    mesh = Delta_iw.mesh
    dlr = isinstance(mesh, gf.MeshDLRImFreq)
    points = solver.n_iw + np.array([point.index for point in mesh])
    Sigma = {block: g.data[points] for block, g in solver.Sigma_iw_raw}
    dynamic = {block: values - solver.Sigma_moments[block][0] for block, values in Sigma.items()}
    G_iw = blocks.block_gf(mesh, {block: g.data[points] for block, g in solver.G_iw_raw}, "G_iw")
    return SolverResults(
        G_iw=G_iw,
        G_tau=solver.G_tau.copy(),
        G_l=solver.G_l.copy(),
        G_tau_dlr=gf.make_gf_dlr_imtime(gf.make_gf_dlr(G_iw)) if dlr else None,
        Sigma_iw=blocks.block_gf(mesh, Sigma, "Sigma_iw"),
        Sigma_dynamic=blocks.block_gf(mesh, dynamic, "Sigma_dynamic"),
        Sigma_dlr=blocks.block_gf(mesh, dynamic, "Sigma_dlr") if dlr else None,
        Sigma_HartreeFock=[moments[0].copy() for moments in solver.Sigma_moments.values()],
        Sigma_moments=solver.Sigma_moments,
        Solver=solver,
    )


def _on_plain_mesh(Delta_iw: Any) -> Any:
    """``Delta_iw`` on consecutive frequencies, which for a DLR mesh reach to its farthest node."""
    if not isinstance(Delta_iw, gf.BlockGf):
        raise TypeError(f"Delta_iw must be a BlockGf, not {type(Delta_iw).__name__}. Wrap a single Gf in one.")
    mesh = Delta_iw.mesh
    if not isinstance(mesh, gf.MeshImFreq | gf.MeshDLRImFreq):
        raise TypeError(f"Delta_iw is on a {type(mesh).__name__}. Transform it to a MeshImFreq or a MeshDLRImFreq.")
    if mesh.statistic != "Fermion":
        raise ValueError("Delta_iw is on a bosonic mesh. Build it with the statistic 'Fermion'.")
    if any(len(g.target_shape) != 2 for _, g in Delta_iw):
        raise ValueError("Delta_iw has a block that is not a matrix. For one orbital, use target_shape=(1, 1).")
    if isinstance(mesh, gf.MeshImFreq):
        return Delta_iw
    return gf.make_gf_imfreq(gf.make_gf_dlr(Delta_iw), max(max(p.index + 1, -p.index) for p in mesh))
