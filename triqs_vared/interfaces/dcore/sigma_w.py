"""Σ(ω) of the last solves, in the file that ``dcore_anacont`` would write for ``dcore_spectrum``."""

from __future__ import annotations

import ast
import io
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from dcore._dispatcher import BlockGf, GfReFreq, MeshReFreq  # where DCore's plugins get its backend
from dcore.symmetrizer import pm_symmetrizer
from dcore.tools import read_potential, symmetrize

from ...files.paths import replace_file, writable_path
from ...model.accuracy import warn
from ...model.arrays import Array, largest
from ...results.result import Result, has_poles
from ...results.uncertainty import LARGE_ERROR
from ...runtime.progress import logger
from .results import ShellResults
from .settings import Settings


def write_sigma_w(settings: Settings, results: ShellResults) -> None:
    """Both DCore's file of Σ(iω) and that of Σ(ω) number the blocks through all shells."""
    with np.load(settings.file("_sigma_iw.npz")) as file:
        beta, of_loop = float(file["beta"]), [file[f"data{k}"] for k in range(sum("data" in key for key in file))]
    blocks: list[Array] = []
    for shell in count():
        if len(blocks) == len(of_loop):
            break
        result = results.last(shell)
        if result is None or not _fits(result, beta, of_loop[len(blocks) :]):
            raise ValueError(
                f"{results.path(shell)} is missing, or belongs to another run. Let this solver make one more "
                "iteration: set restart = True and max_step = 1 in [control]."
            )
        _warn_if_apart(result, _symmetrized(result.Sigma_iw, settings), of_loop[len(blocks) :], shell)
        blocks += _symmetrized(result.Sigma_w(settings.omega, _eta(result, settings)), settings).values()

    folder, content = Path(settings.sections["post"]["dir_post"]), io.BytesIO()
    arrays: dict[str, Any] = {f"data{k}": block for k, block in enumerate(blocks)}
    np.savez(content, omega=settings.omega, **arrays)
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(writable_path(folder / "sigma_w.npz"), content.getvalue())
    logger.info("Wrote %s, so dcore_anacont is not needed.", folder / "sigma_w.npz")


def _fits(result: Result, beta: float, of_loop: list[Array]) -> bool:
    shapes = [(2 * len(sigma), *sigma.shape[1:]) for sigma in result.Sigma_iw.values()]
    return result.problem.beta == beta and shapes == [sigma.shape for sigma in of_loop[: len(shapes)]]


def _eta(result: Result, settings: Settings) -> float | None:
    """True poles would fall between the points of the grid, or on one."""
    if settings.eta is None and has_poles(result):
        step = float(np.ptp(settings.omega)) / len(settings.omega)
        logger.info("The bath has so few levels that Σ(ω) is a sum of poles. They are broadened by eta = %.2g.", step)
        return step
    return settings.eta


def _warn_if_apart(result: Result, own: Mapping[str, Array], of_loop: list[Array], shell: int) -> None:
    """The loop's Σ is mixed with earlier ones. The two are compared by the G that they give."""
    change = 0.0
    for (block, G), sigma in zip(result.G_iw.items(), of_loop, strict=False):
        inverse_G0 = np.linalg.inv(G) + result.Sigma_iw[block]
        ours, theirs = np.linalg.inv(inverse_G0 - own[block]), np.linalg.inv(inverse_G0 - sigma[len(G) :])
        change = max(change, largest(ours - theirs) / largest(ours))
    if change > LARGE_ERROR:
        warn(
            f"Σ(ω) of shell {shell} is that of the last solve, whose G differs by {change:.0%} from that of DCore's "
            "mixed Σ. So the loop has not converged: go on with restart = True in [control]."
        )


def _symmetrized(sigma: Mapping[str, Array], settings: Settings) -> dict[str, Array]:
    """As ``[control]`` has the loop symmetrize Σ(iω). That acts on each frequency alone, so any mesh serves."""
    control, (n_points, size, _) = settings.sections["control"], next(iter(sigma.values())).shape
    mesh = MeshReFreq(0.0, 1.0, n_points)
    function = BlockGf(name_list=list(sigma), block_list=[GfReFreq(mesh=mesh, data=s.copy()) for s in sigma.values()])
    if control["time_reversal"]:
        has_spin_orbit = len(sigma) == 1
        n_orbitals = size // 2 if has_spin_orbit else size
        function = pm_symmetrizer(n_orbitals, has_spin_orbit, control["time_reversal_transverse"])(function)
    # DCore 4.2 applies each generator to all shells, whichever it is given for.
    for _, path in ast.literal_eval(control["symmetry_generators"] or "None") or []:
        generator = np.zeros((len(sigma), size, size), complex)
        read_potential(path, generator)
        function = symmetrize(function, [dict(zip(sigma, generator, strict=True))])
    return {block: function[block].data for block in sigma}
