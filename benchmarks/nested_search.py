"""The search of Phys. Rev. B 91, 235142, against the searches of this package, by their number of cluster solutions.

The baseline is Nelder-Mead over the cluster's ε_d, ε and V, from the fit with constant weight. For each cluster,
SLSQP finds the best orbitals. It gets analytic gradients, which saves time but no cluster solution. To save more
time, it looks only at the sectors that the first cluster occupies, which keeps Φ̃ an upper bound.

    python benchmarks/nested_search.py                 # one orbital
    python benchmarks/nested_search.py --co [BATH]     # Co in Cu, with a bath file as in examples/paper_co_in_cu.py
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import task_of
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from triqs_vared.manybody.product.compression import compressed
from triqs_vared.methods.variational import starts
from triqs_vared.methods.variational.ansatz import Ansatz
from triqs_vared.methods.variational.descent import Descent
from triqs_vared.methods.variational.general import follow
from triqs_vared.methods.variational.paper import PaperAnsatz
from triqs_vared.methods.variational.search import Search
from triqs_vared.model.arrays import polar
from triqs_vared.model.functions.poles import Poles
from triqs_vared.runtime.parallel import Scheduler

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
from paper_models import co_bath, co_in_cu, one_orbital

SIMPLEX_STOP = {"fatol": 1e-4, "xatol": 1e-2}  # eV; SciPy's default for xatol, 1e-4, would cost the baseline more
AS_LOW = 1e-5  # eV above the baseline's result


def best_orbitals(ansatz, state, orbitals):
    """Φ̃ and the orbitals of a solved cluster, by SLSQP on their coefficients under the constraint QᵀQ = 1."""
    spans = ansatz.spans or [np.eye(len(q)) for q in orbitals]
    cuts = np.cumsum([2 * span.shape[1] for span in spans])[:-1]

    def unpack(x):
        return [span @ part.reshape(-1, 2) for span, part in zip(spans, np.split(x, cuts), strict=True)]

    def value_and_gradient(x):
        functional = ansatz.functional(state, [polar(q) for q in unpack(x)])
        parts = zip(ansatz.model.symmetry.copies, spans, functional.derivatives(stationary=False), strict=True)
        return functional.value, np.concatenate([2 * n * (span.T @ d.gradient()).ravel() for n, span, d in parts])

    def overlaps(x):
        return np.concatenate([(q.T @ q - np.eye(2))[np.triu_indices(2)] for q in unpack(x)])

    x = np.concatenate([(span.T @ q).ravel() for span, q in zip(spans, orbitals, strict=True)])
    constraint = {"type": "eq", "fun": overlaps}
    found = minimize(value_and_gradient, x, jac=True, method="SLSQP", constraints=constraint, options={"ftol": 1e-7})
    return found.fun, [polar(q) for q in unpack(found.x)]


def nested(task, chebyshev):
    """The baseline. Like every search here, it returns a list of (cluster solutions so far, Φ̃)."""
    ansatz = PaperAnsatz(task.model, task.solver(Scheduler(1)), "all", chebyshev)
    fit, history = task.plain_fit(task.model.sites(1), 0), []
    lowest, orbitals = np.inf, ansatz.first_orbitals(fit, task.model.scale)

    def value(x):
        nonlocal lowest, orbitals
        baths = [Poles(np.array([[level]]), np.array([e]), np.array([[V]])) for level, e, V in x.reshape(-1, 3)]
        state = ansatz.solve_cluster(baths, fine=bool(history), nearby=bool(history))
        found, moved = best_orbitals(ansatz, state, orbitals)
        if found < lowest:
            lowest, orbitals = found, moved
        history.append((ansatz.solutions, found))
        return found

    x = np.ravel([(bath.constant[0, 0], bath.energies[0], bath.couplings[0, 0]) for bath in fit])
    simplex = x + 0.2 * np.eye(len(x) + 1, len(x), -1)  # SciPy's own would hardly move a level that is near zero
    minimize(value, x, method="Nelder-Mead", options={"initial_simplex": simplex, **SIMPLEX_STOP})
    return history


def general(task, _):
    """What `solve` runs: the likeliest start, and then the others, which guard against local minima."""
    search = Search(compressed(task.model, task.model.sites(1))[0], task.solver(Scheduler(1)))
    best = search.run(task.model.sites(1), "all", None)
    return [*search.history, (search.solutions, best.value)]


def single_start(task, _):
    """The general ansatz from the baseline's start alone: the bath orbital that matters most at constant weight."""
    model, solver = compressed(task.model, task.model.sites(1))[0], task.solver(Scheduler(1))
    descent = Descent(
        Search(model, solver).first(solver, starts.from_fits(model, model.sites(1))[0]), False, AS_LOW / 10
    )
    history = [(1, descent.point.value)]
    while not descent.converged and descent.evaluations < 300:
        descent.run(partial(follow, solver), 1)
        history.append((descent.evaluations, descent.point.value))
    return history


def paper_ansatz(task, chebyshev):
    """What `solve` runs for ansatz="paper"."""
    state = Ansatz("paper", chebyshev=chebyshev).state(task, task.solver(Scheduler(1)), task.model.sites(1))
    return [(state.solutions, state.free_energy)]


def compare(title, problem, chebyshev):
    task = task_of(problem)
    print(f"\n{title}\nsearch               Φ (eV)  solutions  fewer by  until as low  fewer by   CPU s")
    for search in (nested, general, single_start, paper_ansatz):
        start = time.process_time()
        history = search(task, chebyshev)
        seconds, total, lowest = time.process_time() - start, history[-1][0], min(value for _, value in history)
        if search is nested:
            baseline, goal = total, lowest + AS_LOW
        reached = next((count for count, value in history if value <= goal), np.nan)
        counts = f"{total:11d}{baseline / total:10.1f}{reached:14.0f}{baseline / reached:10.1f}"
        print(f"{search.__name__:14}{lowest:13.6f}{counts}{seconds:8.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--co", nargs="?", const="", metavar="BATH", help="run Co in Cu, which takes minutes")
    bath = parser.parse_args().co
    with threadpool_limits(1):
        if bath is None:
            for eps_b in (0.0, 0.3, 2.0):
                compare(f"One orbital, eps_b = {eps_b}", one_orbital(eps_b), None)
        else:
            compare("Co in Cu", co_in_cu(co_bath(bath or None)), 5)


if __name__ == "__main__":
    main()
