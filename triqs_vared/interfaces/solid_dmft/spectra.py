"""Σ(ω) in solid_dmft's archive, in the form in which its Hubbard-I solver leaves it for ``plot_correlated_bands``.

That is the form of ``Sigma_freq_i``: on the solver's blocks, averaged over degenerate ones, and with the double
counting not yet taken off. ``impurities`` are solid_dmft's wrappers of the solvers, and ``general`` is that section of
its input.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from inspect import signature
from typing import Any

from h5 import HDFArchive
from triqs.utility import mpi

from ...model.accuracy import warn
from ...model.arrays import largest
from ...model.input.real_axis import mesh_points
from ..triqs.compat import gf
from ..triqs.functions import blocks, spectra
from ..triqs.solver import Solver

_SAME_SIGMA = 0.02
"""Two self-energies whose G differ by less than this share give the same picture, within the errors of Σ(ω)."""


class SpectraWriter:
    """In place of ``results_to_archive.write``, which solid_dmft calls at the end of each iteration."""

    def __init__(self, write: Callable[..., None]) -> None:
        self._write = write
        self._mismatch: dict[int, float] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        given = signature(self._write).bind(*arguments, **keywords).arguments
        # Σ(ω) comes first, so that a run that is stopped meanwhile leaves none beside the Σ(iω) of a later iteration.
        entries = self._entries(given["solvers"], given["general_params"]) if mpi.is_master_node() else {}
        self._write(*arguments, **keywords)
        if entries:
            archive = given["archive"]  # solid_dmft 3 keeps it open, and 4 passes its name
            with HDFArchive(archive, "a") if isinstance(archive, str) else nullcontext(archive) as file:
                for group in ("last_iter", f"it_{given['it']}"):
                    if group in file["DMFT_results"]:
                        file["DMFT_results"][group].update(entries)

    def _entries(self, impurities: Sequence[Any], general: Mapping[str, Any]) -> dict[str, Any]:
        mesh = gf.MeshReFreq(*map(float, general["w_range"]), int(general["n_w"]))
        entries = {}
        for i, impurity in enumerate(impurities):
            solver, its_block = _origin(impurities, i, general)
            if isinstance(solver, Solver) and solver.result is not None:
                values = spectra.on_real_axis(solver.result, "Sigma_w", mesh_points(mesh), None)
                Sigma_iw = blocks.arrays(solver.Sigma_iw_raw, solver.gf_struct)
                entries[f"Sigma_Refreq_{i}"] = _as_in_loop(impurity, mesh, values, its_block)
                own = _as_in_loop(impurity, solver.Sigma_iw_raw.mesh, Sigma_iw, its_block)
                self._mismatch[i] = max(
                    largest((Sigma.data - own[block].data) @ impurity.G_freq[block].data)
                    for block, Sigma in impurity.Sigma_freq
                )
        return entries

    def warn_of_mismatch(self) -> None:
        """At the end of a run. The archive's chemical potential is that of ``Sigma_freq_i``."""
        for i, mismatch in self._mismatch.items():
            if mismatch > _SAME_SIGMA:
                warn(
                    f"Sigma_Refreq_{i} belongs to the last solve, and solid_dmft has since mixed or filtered Σ(iω), "
                    f"which changes G by {mismatch:.0%}. Bands from the archive may be shifted. Iterate until the loop "
                    "converges, or end with sigma_mix = 1 and without a filter."
                )


def _origin(impurities: Sequence[Any], i: int, general: Mapping[str, Any]) -> tuple[Any, dict[str, str]]:
    """The solver that gave Σ of an impurity, and its name for each block. In an antiferromagnet it may be another's."""
    copied, source, flipped = False, i, False
    if general["magnetic"] and general["afm_order"] and "afm_mapping" in general:
        copied, source, flipped = general["afm_mapping"][i]
    names = {block: block for block in impurities[i].Sigma_freq.indices}
    if copied and flipped:
        names = {b: b.replace("up", "down") if "up" in b else b.replace("down", "up") for b in names}
    return impurities[source if copied else i].triqs_solver, names


def _as_in_loop(impurity: Any, mesh: Any, values: blocks.ByBlock, its_block: Mapping[str, str]) -> Any:
    Sigma = blocks.block_gf(mesh, {block: values[name] for block, name in its_block.items()}, "Sigma")
    impurity.sum_k.symm_deg_gf(Sigma, ish=impurity.icrsh)
    return Sigma
