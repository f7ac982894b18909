"""What ``solve_generic`` returns."""

from dataclasses import dataclass, fields
from importlib import import_module
from importlib.util import find_spec
from typing import Any


@dataclass(repr=False)
class _Fields:
    """The fields of ``triqs.solver_utils.SolverResults``, which TRIQS has from version 4."""

    G_iw: Any = None
    G_tau: Any = None
    G_l: Any = None
    G_tau_dlr: Any = None
    Sigma_iw: Any = None
    Sigma_dynamic: Any = None
    Sigma_dlr: Any = None
    Sigma_HartreeFock: Any = None
    Sigma_moments: Any = None
    density_matrix: Any = None
    Solver: Any = None


_Base: Any = import_module("triqs.solver_utils").SolverResults if find_spec("triqs.solver_utils") else _Fields


class SolverResults(_Base):
    """TRIQS's ``SolverResults``, with ``density_matrix`` computed when first read. Read fields as attributes or by key.

    ``G_iw``, ``Sigma_iw`` and ``Sigma_dynamic`` = Σ − Σ(∞) are on the mesh of the input, or that of ``n_iw``.
    ``Sigma_dlr`` and ``G_tau_dlr`` are None unless the input is on a DLR mesh, or ``CRMParams`` name one.
    """

    @property
    def density_matrix(self) -> Any:
        return self.Solver.density_matrix if self._density_matrix is None else self._density_matrix

    @density_matrix.setter
    def density_matrix(self, value: Any) -> None:
        self._density_matrix = value

    def keys(self) -> list[str]:
        return [f.name for f in fields(self) if f.name == "density_matrix" or getattr(self, f.name) is not None]

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self and name not in vars(self):
            raise KeyError(f"There is no result {name!r}. Choose from {self.keys()}.")
        return getattr(self, name)

    def __repr__(self) -> str:
        return f"<SolverResults with {', '.join(self.keys())}>"
