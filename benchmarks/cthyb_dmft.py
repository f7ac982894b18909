"""Converged DMFT loops on the Bethe lattice, with triqs_cthyb and with triqs_vared. Needs TRIQS.

The half bandwidth is 1, so Δ = G/4, and G is averaged over spins and orbitals. Each loop reports
Z = 1 / (1 − Im Σ(iω₀)/ω₀), the filling, and Im Σ on the first frequencies, as means over its last iterations.

    python benchmarks/cthyb_dmft.py --solver both --store loops.json

Loops already in the file are kept, so the two solvers can be run at different times and still be compared.
With --resume, a loop starts from the last G in the file: its own, or else the other solver's.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from triqs.atom_diag import trace_rho_op
from triqs.gf import BlockGf, SemiCircular, inverse, iOmega_n
from triqs.operators import Operator, n
from triqs.operators.util.hamiltonians import h_int_kanamori
from triqs.operators.util.U_matrix import U_matrix_kanamori
from triqs.utility import mpi

SPINS = ("up", "dn")
N_IW = 1025
N_COMPARED = 5


@dataclass(frozen=True)
class Model:
    """Degenerate bands with a Kanamori interaction, U′ = U − 2J."""

    n_orb: int
    U: float
    J: float
    beta: float
    mu: float
    n_legendre: int = 36

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        return [(f"{spin}_{orbital}", 1) for spin in SPINS for orbital in range(self.n_orb)]

    @property
    def h_int(self) -> Operator:
        parallel, antiparallel = U_matrix_kanamori(self.n_orb, self.U, self.J)
        return h_int_kanamori(SPINS, self.n_orb, parallel, antiparallel, self.J, off_diag=False)


MODELS = {
    "metal": Model(n_orb=1, U=2.0, J=0.0, beta=40.0, mu=1.0),
    "doped": Model(n_orb=1, U=3.0, J=0.0, beta=40.0, mu=0.5),
    "hund": Model(n_orb=2, U=2.0, J=0.4, beta=30.0, mu=0.9),
    "t2g": Model(n_orb=3, U=4.0, J=4 / 6, beta=100.0, mu=3.9, n_legendre=60),
}

#: Solves for the solver's present G0 and returns G(iω) and the filling, given the model and the iteration's number.
Step = Callable[[Any, Model, int], tuple[BlockGf, float]]


def cthyb_step(solver: Any, model: Model, iteration: int, *, seconds: int, n_discarded: int) -> tuple[BlockGf, float]:
    """Sample G in Legendre polynomials, for `seconds` per orbital; discarded iterations get a third of that.

    The filling comes from the sampled density matrix, which is far less noisy than the end point of G(τ).
    """
    duration = seconds * model.n_orb
    solver.solve(
        h_int=model.h_int,
        n_cycles=10**9,
        max_time=duration if iteration >= n_discarded else max(duration // 3, 2),
        n_warmup_cycles=500,
        length_cycle=25 * model.n_orb,
        move_double=model.n_orb > 1,
        random_seed=1 + 1000 * iteration + mpi.rank,
        measure_G_l=True,
        measure_G_tau=False,
        measure_density_matrix=True,
        use_norm_as_weight=True,
        verbosity=0,
    )
    G_iw = solver.G0_iw.copy()
    for name, g in G_iw:
        g.set_from_legendre(solver.G_l[name])
    N = sum(n(name, 0) for name, _ in model.gf_struct)
    return G_iw, trace_rho_op(solver.density_matrix, N, solver.h_loc_diagonalization)


def vared_step(solver: Any, model: Model, iteration: int) -> tuple[BlockGf, float]:
    """Solve with the default options."""
    solver.solve(h_int=model.h_int)
    return solver.G_iw, solver.G_iw.total_density().real


def dmft_loop(
    solver_class: Callable[..., Any], step: Step, model: Model, n_iterations: int, first: list[float] | None
) -> tuple[dict[str, list[float]], list[float]]:
    """Iterate without damping, from the free G or from `first`. Returns each iteration's figures, and the last G."""
    solver = solver_class(beta=model.beta, gf_struct=model.gf_struct, n_iw=N_IW)
    first_block = model.gf_struct[0][0]
    g = solver.G0_iw[first_block].copy()
    g << SemiCircular(1.0)
    if first is not None:
        g.data[:, 0, 0] = np.array(first).view(complex)
    history: dict[str, list[float]] = {}
    for iteration in range(n_iterations):
        for _, g0 in solver.G0_iw:
            g0 << inverse(iOmega_n + model.mu - 0.25 * g)
        G_iw, filling = step(solver, model, iteration)
        before = g.data.copy()
        g.data[:] = np.mean([block.data for _, block in G_iw], axis=0)
        Im_Sigma = (1 / solver.G0_iw[first_block].data - 1 / g.data)[N_IW : N_IW + N_COMPARED, 0, 0].imag
        figures = {"Z": 1 / (1 - Im_Sigma[0] * model.beta / np.pi), "filling": filling}
        figures |= {f"Im Σ {index}": value for index, value in enumerate(Im_Sigma)}
        figures["change of G"] = np.abs(g.data - before).max()
        for name, value in figures.items():
            history.setdefault(name, []).append(float(value))
        mpi.report(f"  iteration {iteration + 1:2d}: " + ", ".join(f"{k} = {v:.4g}" for k, v in figures.items()))
    return history, g.data.ravel().view(float).tolist()


def mean_and_error(values: list[float]) -> dict[str, float]:
    """The standard error is widened by sqrt((1 + r) / (1 − r)) for a correlation r > 0 of successive iterations."""
    deviations = np.array(values) - np.mean(values)
    squares = deviations @ deviations
    r = max(deviations[1:] @ deviations[:-1] / squares, 0.0) if squares > 0 else 0.0
    variance = squares / (len(values) * (len(values) - 1)) * (1 + r) / (1 - r)
    return {"mean": float(np.mean(values)), "error": float(np.sqrt(variance))}


def run(solver_name: str, model: Model, options: argparse.Namespace, first: list[float] | None) -> dict[str, Any]:
    """One loop, as a record for the JSON file."""
    if solver_name == "cthyb":
        import triqs_cthyb

        solver_class = partial(triqs_cthyb.Solver, n_l=model.n_legendre)
        step = partial(cthyb_step, seconds=options.seconds, n_discarded=options.discard)
    else:
        import triqs_vared

        solver_class, step = triqs_vared.Solver, vared_step
    start = time.perf_counter()
    history, G = dmft_loop(solver_class, step, model, options.discard + options.average, first)
    averages = {name: mean_and_error(values[options.discard :]) for name, values in history.items()}
    return {"model": asdict(model), **averages, "seconds": time.perf_counter() - start, "history": history, "G": G}


def print_table(records: dict[str, dict[str, Any]]) -> None:
    for name, loops in records.items():
        print(f"\n{name:12}" + "".join(f"{solver_name:>20}" for solver_name in loops))
        comparable = len(loops) == 2 and loops["cthyb"]["model"] == loops["vared"]["model"]
        for key in next(iter(loops.values()))["history"]:
            row = f"{key:12}" + "".join(f"{x[key]['mean']:11.4f} ± {x[key]['error']:.4f}" for x in loops.values())
            if comparable and key != "change of G":
                row += f"{loops['vared'][key]['mean'] / loops['cthyb'][key]['mean'] - 1:+9.1%}"
            print(row)
        print(f"{'seconds':12}" + "".join(f"{loop['seconds']:20.0f}" for loop in loops.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solver", choices=["cthyb", "vared", "both"], default="both")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--store", type=Path, metavar="FILE.json", help="add the results to this file")
    parser.add_argument("--resume", action="store_true", help="start from the last G in that file")
    parser.add_argument("--discard", type=int, default=12, help="iterations before the averaging starts")
    parser.add_argument("--average", type=int, default=10, help="iterations to average over")
    parser.add_argument("--seconds", type=int, default=12, help="CTHYB's time per averaged iteration and orbital")
    options = parser.parse_args()
    if options.average < 2 or options.discard < 0 or options.seconds < 1:
        parser.error("need --average of at least 2, --discard of at least 0 and --seconds of at least 1")

    records = json.loads(options.store.read_text()) if options.store and options.store.exists() else {}
    for name in options.models:
        for solver_name in ("vared", "cthyb") if options.solver == "both" else (options.solver,):
            mpi.report(f"{name}, {solver_name}: {MODELS[name]}")
            loops = records.setdefault(name, {})
            earlier = loops.get(solver_name) or next(iter(loops.values()), None)
            first = earlier["G"] if options.resume and earlier else None
            loops[solver_name] = run(solver_name, MODELS[name], options, first)
            if options.store and mpi.is_master_node():
                options.store.write_text(json.dumps(records, indent=1) + "\n")
    if mpi.is_master_node():
        print_table(records)


if __name__ == "__main__":
    main()
