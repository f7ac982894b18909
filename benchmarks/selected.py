"""The selected basis against segment QMC: how it converges, and how well the default solve knows its error."""

from functools import partial

import numpy as np
from harness import case_problem, distance, figure, read_case, table, task_of, timed
from kernels import load_kernels
from random_problems import green_of, random_shell
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from triqs_vared.linalg.lanes import WIDTH
from triqs_vared.methods.guess import guessed_self_energies
from triqs_vared.methods.selected.basis.growth import grow
from triqs_vared.methods.selected.basis.hamiltonian import SelectedHamiltonian
from triqs_vared.methods.selected.basis.rounds import Diagonalizer
from triqs_vared.methods.selected.basis.seeds import Quasiparticles
from triqs_vared.methods.selected.basis.shell import Shell
from triqs_vared.methods.selected.method import Selected
from triqs_vared.methods.selected.step import Size
from triqs_vared.runtime.parallel import Scheduler

CONVERGED = {"t2g_400": (0, 12), "d_100": (0, 12), "t2g_200": (1, 18), "d_40": (1, 18)}
"""The thermal level and the sampled states of each case."""
POWERS = np.arange(0.3, 1.5, 0.01)
DETERMINANTS = (1000, 4000, 16000)
ORDERS = 40


def convergence():
    load_kernels()
    rows = []
    for name, (thermal, n_sampled) in CONVERGED.items():
        reference, attributes = read_case(f"metals/{name}")[1:]
        task = task_of(case_problem(f"metals/{name}"))
        method = Selected(task, None, "all", None)
        with threadpool_limits(1):
            method.solve(method.first_step(np.inf, None), Scheduler())
            for count in DETERMINANTS:
                step = method.step_of(Size(count, thermal, n_sampled))
                solution, seconds = timed(lambda m=method, s=step: m.solve(s, Scheduler()))
                numbers = distance(green_of(task, solution), reference), solution.error, attributes["noise"], seconds
                rows.append([name, f"{count:,}", *map(figure, numbers), f"{solution.state.free_energy:.4f}"])
    header = ["case", "determinants for each state", "error of G", "estimate", "reference's noise", "seconds"]
    return table([*header, "free energy"], rows)


def lack():
    """The power of its second-order term with which the energy that a state lacks goes."""
    load_kernels()
    powers = []
    for seed in (2100, 2102, 2104, 2108, 2114, 2116):
        model = task_of(random_shell(seed)[0]).model
        sigmas = [sigma(np.array([0.1j]))[0] for sigma in guessed_self_energies(model)]
        quasiparticles, solver = Quasiparticles(Shell(model), sigmas, 0.1), Diagonalizer(1, 0.0, Scheduler())
        h = SelectedHamiltonian(
            quasiparticles.shell, quasiparticles.orbitals(quasiparticles.fillings[:1], warm=False), None
        )
        with threadpool_limits(1):
            states = [
                grow(h, quasiparticles.fillings[:1], count, np.inf, solver).fine for count in (1000, 4000, 16000, 64000)
            ]
        energies, seconds = np.array([(own.energies[0], -own.second_orders[0]) for own in states]).T
        fits = [np.polyfit(seconds**power, energies, 1, full=True)[1].item() for power in POWERS]
        powers.append(POWERS[np.argmin(fits)])
    return table(
        ["shells", "power: least", "median", "most"], [[len(powers), *map(figure, np.percentile(powers, [0, 50, 100]))]]
    )


def product():
    """H·v for eight vectors in single precision, as the filters take it, in bases of a cold five-orbital metal."""
    model = task_of(case_problem("metals/d_100")).model
    sigmas = [sigma(np.array([0.1j]))[0] for sigma in guessed_self_energies(model)]
    quasiparticles, solver = Quasiparticles(Shell(model), sigmas, 0.1), Diagonalizer(1, 0.0, Scheduler())
    first = SelectedHamiltonian(
        quasiparticles.shell, quasiparticles.orbitals(quasiparticles.fillings[:1], warm=False), None
    )
    source, target, rows = np.ones(2**26), np.zeros(2**26), []
    bandwidth = 2 * source.nbytes / timed(lambda: np.copyto(target, source), 5)[1]
    last_order = np.eye(ORDERS + 1)[:, -1:] * np.ones(WIDTH)
    for count in (16_000, 128_000, 1_024_000):
        with threadpool_limits(1):
            states = grow(first, quasiparticles.fillings[:1], count, np.inf, solver).fine
        h = SelectedHamiltonian(quasiparticles.shell, states.orbitals, None)
        matrix, building = timed(partial(h.matrix, states.determinants, Scheduler()), 3)
        _, _, start, columns, values = matrix.entries
        x = np.ones((len(matrix), WIDTH), np.float32)
        peer = csr_array((values.astype(x.dtype), columns.view(np.int32), start.view(np.int32)))
        ours = timed(partial(matrix.chebyshev, x, -matrix.top, matrix.top, last_order), 3)[1] / ORDERS
        scipy, moved = timed(partial(peer.dot, x), 10)[1], 8 * len(values) + 16 * len(matrix) + 3 * x.nbytes
        numbers = len(values) / len(matrix), 1e3 * building, 1e3 * ours, scipy / ours, moved / ours / bandwidth
        rows.append([f"{len(matrix):,}", *map(figure, numbers)])
    header = ["determinants", "entries in a row", "building H, ms", "H·v, ms", "SciPy CSR over ours"]
    return table([*header, f"bytes per second, over the {bandwidth / 1e9:.0f} GB/s of a copy"], rows)
