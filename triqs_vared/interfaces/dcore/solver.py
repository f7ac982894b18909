"""The solver that DCore makes for each shell and iteration."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from dcore.impurity_solvers.base import SolverBase

from ...driver.solve import solve
from ...model.arrays import Array
from ...results.result import Result
from ...runtime.progress import logger
from .impurity import ByFlavors, impurity_problem, on_all_frequencies, solve_with_vertex
from .ranks import on_ranks
from .results import ShellResults
from .settings import Settings

_SEEDS_PER_SHELL = 1000
"""DCore tells a solver its shell only through the offset of its random seed."""


class ShellSolver(SolverBase):
    """DCore's rotation of the basis is not applied: it is meant to lessen a sign problem, and cannot change Σ."""

    def __init__(self, settings: Settings, results: ShellResults, ranks: int, *of_dcore: Any) -> None:
        super().__init__(*of_dcore)
        self._settings, self._results, self._ranks = settings, results, ranks
        self.quant_to_save: dict[str, Array] = {}  # DCore would store its default of zero as ⟨n n⟩

    def name(self) -> str:
        return "vared"

    def solve(self, rot: Any, mpirun_command: str, params: Mapping[str, Any]) -> None:
        shell = _shell(params)
        result = on_ranks(self._job(shell), mpirun_command, self._ranks)
        self._results.keep(shell, result)
        self._take(shell, result)

    def calc_Xloc_ph(
        self, rot: Any, mpirun_command: str, num_wf: int, num_wb: int, params: Mapping[str, Any], only_chiloc: bool
    ) -> tuple[ByFlavors | None, ByFlavors]:
        shell, box = _shell(params), (num_wb, None if only_chiloc else num_wf)
        logger.info("The n_bath of the vertex is set by vertex_n_bath in [impurity_solver].")
        job = partial(solve_with_vertex, self._job(shell), self.u_mat, *box, self._settings.vertex_n_bath)
        result, X, chi = on_ranks(job, mpirun_command, self._ranks)
        self._take(shell, result)
        return X, chi

    def _job(self, shell: int) -> partial[Result]:
        G0 = self.get_G0_iw()
        positive = {block: G0[block].data[self.n_iw :] for block in self.block_names}
        problem = impurity_problem(self.beta, positive, self.u_mat)
        return partial(solve, problem, start=self._results.start(shell), **self._settings.options)

    def _take(self, shell: int, result: Result) -> None:
        for block in self.block_names:
            self._Sigma_iw[block].data[...] = on_all_frequencies(result.Sigma_iw[block])
            self._Gimp_iw[block].data[...] = on_all_frequencies(result.G_iw[block])
        logger.info("Shell %d is solved. The error of its G is about %.1e.", shell, result.error_estimate)


def _shell(params: Mapping[str, Any]) -> int:
    return params["random_seed_offset"] // _SEEDS_PER_SHELL
