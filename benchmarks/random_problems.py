"""Seeded impurity problems of the kinds that are hard to size, and converged answers for them."""

import os
from pathlib import Path

import numpy as np
from harness import task_of
from threadpoolctl import threadpool_limits

from triqs_vared import ImpurityProblem, kanamori, slater
from triqs_vared.methods.cluster.planning.allocation import Allocator
from triqs_vared.methods.cluster.planning.bath_error import BathFitter
from triqs_vared.methods.cluster.planning.step import step_for
from triqs_vared.methods.cluster.solving import Diagonalized, cluster_solution, step_solver
from triqs_vared.methods.guess import earlier_self_energy
from triqs_vared.model.functions.dyson import dyson
from triqs_vared.results.result import contents
from triqs_vared.results.solution import ClusterDetail
from triqs_vared.runtime.machine import default_threads
from triqs_vared.runtime.parallel import Scheduler

KINDS = (
    "unequal orbitals",
    "off-diagonal",
    "cluster",
    "one orbital",
    "crystal field",
    "cluster",
    "off-diagonal",
    "three orbitals",
)
"""By the seed, in turn."""
BETAS = {1: (200, 1000), 2: (15, 1000), 3: (20, 200)}
"""By the number of orbitals."""
SPINS = ("up", "dn")
BUDGETS = (2, 6, 20, 60)
FINER, LEAST_FINER = 6, 2.5
"""A reference gets the first budget of seconds that promises to be this many times finer. The last may fall short."""


def semicircle(z, centre, half_width):
    w = z - centre
    return 2 * (w - np.sqrt(w - half_width) * np.sqrt(w + half_width)) / half_width**2


def band(rng, z, *, gapped=False):
    """A hybridization of two semicircles."""
    widths = rng.uniform(0.5, 1.1 if gapped else 1.8, 2)
    centres = np.array([-1, 1]) * (widths + rng.uniform(0.05, 0.6, 2)) if gapped else rng.normal(0, 0.4, 2)
    return sum(w * semicircle(z, c, d) for w, c, d in zip(rng.uniform(0.04, 0.3, 2), centres, widths, strict=True))


def two_sites(U):
    """Hubbard's interaction on two sites, in their even and odd orbitals."""
    return [
        ([(True, ("up", a)), (False, ("up", b)), (True, ("dn", c)), (False, ("dn", d))], U / 2)
        for a, b, c, d in np.ndindex(2, 2, 2, 2)
        if (a + b + c + d) % 2 == 0
    ]


def random_problem(seed, kinds=KINDS, betas=BETAS):
    """The problem and its kind."""
    rng, kind = np.random.default_rng(seed), kinds[seed % len(kinds)]
    n = {"one orbital": 1, "three orbitals": 3}.get(kind, 2)
    beta = np.exp(rng.uniform(*np.log(betas[n])))
    z = 1j * (2 * np.arange(max(512, int(5 * beta))) + 1) * np.pi / beta
    U = rng.uniform(1.5, 4.5 if n == 1 or kind == "cluster" else 3.5)
    J = rng.uniform(0.05, 0.2) * U
    middle = -U / 2 if kind == "cluster" else -(U + (n - 1) * (2 * U - 5 * J)) / 2
    levels = middle + rng.normal(0, 0.3 * U) + rng.normal(0, 0.15, n)
    delta = np.zeros((len(z), n, n), complex)
    for orbital in range(n):
        delta[:, orbital, orbital] = band(rng, z, gapped=rng.uniform() < 0.15)
    if kind == "unequal orbitals":
        delta[:, 0, 0] *= rng.uniform(0.15, 0.5)
    if kind in ("crystal field", "three orbitals"):
        levels[0] += rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
    if kind == "cluster":
        levels += np.array([-1, 1]) * rng.uniform(0.2, 0.7)
    if kind == "off-diagonal":
        angle = rng.uniform(0.3, 1.2)
        direction = np.array([np.cos(angle), np.sin(angle)])
        delta = delta * 0.7 + band(rng, z)[:, None, None] * np.outer(direction, direction) * 0.6
    problem = ImpurityProblem.from_delta(
        beta=beta,
        Delta_iw=dict.fromkeys(SPINS, delta),
        h_loc0=dict.fromkeys(SPINS, np.diag(levels)),
        h_int=two_sites(U) if kind == "cluster" else kanamori(n, U, J, off_diag=True),
    )
    return problem, kind


SHELLS = (
    ("kanamori", 3, "real"),
    ("slater", 5, "cubic"),
    ("density", 3, "real"),
    ("kanamori", 1, "real"),
    ("density", 5, "cubic"),
    ("kanamori", 3, "complex"),
    ("kanamori", 2, "real"),
    ("slater", 5, "complex"),
    ("kanamori", 3, "cubic"),
    ("kanamori", 2, "complex"),
    ("slater", 5, "real"),
    ("kanamori", 4, "field"),
)
"""The interaction, the number of orbitals and the symmetry of `random_shell`, by the seed in turn."""


def random_shell(seed):
    """A metal of one to five orbitals at any filling, and its kind."""
    rng, (interaction, n, symmetry) = np.random.default_rng(seed), SHELLS[seed % len(SHELLS)]
    beta = np.exp(rng.uniform(np.log(10), np.log(1500 / n**1.5)))
    z = 1j * (2 * np.arange(max(512, int(5 * beta))) + 1) * np.pi / beta
    U = rng.uniform(2, 6) * (rng.choice([1, 100]) if n == 1 else 1)
    J, electrons = rng.uniform(0.08, 0.18) * U, rng.uniform(0.8, 2 * n - 0.8)
    labels = {(spin, i): ("ud", s * n + i) for s, spin in enumerate(SPINS) for i in range(n)}
    h_int = slater(2, U, J, basis="cubic", map_operator_structure=labels) if interaction == "slater" else None
    h_int = h_int or kanamori(n, U, J, map_operator_structure=labels)
    if interaction == "density":
        h_int = [(m, value) for m, value in h_int if {m[0][1], m[1][1]} == {m[2][1], m[3][1]}]
    repulsion = U - J * 4 / 9 if interaction == "slater" else (U + (n - 1) * (2 * U - 5 * J)) / (2 * n - 1)
    kinds = np.array([0, 0, 1, 0, 1])[:n] * (n == 5) if symmetry in ("cubic", "complex") else np.arange(n)
    bands, levels = np.array([band(rng, z) for _ in range(n)])[kinds], rng.normal(0, 0.3, n)[kinds]
    h = np.kron(np.eye(2), np.diag(levels - repulsion * (electrons - 0.5) * (U < 10)))
    if symmetry == "field":
        h = h + np.kron(np.diag([-0.01, 0.01]), np.eye(n))
    if symmetry == "complex":
        mixing = rng.normal(0, 0.05, (2, 2 * n, 2 * n))
        h = h + mixing[0] + mixing[0].T + 1j * (mixing[1] - mixing[1].T)
    delta = np.tile(bands.T, 2)[:, :, None] * np.eye(2 * n)
    problem = ImpurityProblem.from_delta(beta=beta, Delta_iw={"ud": delta}, h_loc0={"ud": h}, h_int=h_int)
    return problem, f"{n} orbitals, {interaction}, {symmetry}"


def solved(task, step):
    solver = step_solver(task, step, Scheduler(default_threads()))
    return cluster_solution(task, step, solver, Diagonalized.of(solver, step.cluster))


def green_of(task, solution):
    """G by block, as a result would have it."""
    problem, sigma = task.problem, solution.solution.sigma + task.problem.interaction.one_body
    return problem.structure.split(dyson(1j * problem.omega, problem.structure.join(problem.weiss), sigma))


def larger_cluster(default):
    """G and its estimate from a step clearly finer than the ``default`` one, or None if none can be afforded.

    Where the default has no single cluster, the step must be clearly finer by its estimate.
    """
    task, record = task_of(default.problem), contents(default)[0]
    found, error = record.solution.detail, record.solution.uncertainty.relative
    allocator = Allocator(task, BathFitter(task.model, earlier_self_energy(task.model, record)), None)
    if isinstance(found, ClusterDetail):
        step = step_for(task, found.cluster, correct=found.is_corrected)
        error = allocator.predicted(step)
    for budget in BUDGETS:
        best = allocator.best(budget, record.sites)
        if best and best.error * (FINER if budget < BUDGETS[-1] else LEAST_FINER) < error:
            solution = solved(task, best.step)
            return {"estimate": solution.error, **green_of(task, solution)}
    return None


def converged_green(seed, default):
    """G from `larger_cluster` and its own estimate; failing that, the default's G and an infinite estimate.

    They are kept in the folder TRIQS_VARED_REFERENCES, if that is set.
    """
    folder = os.environ.get("TRIQS_VARED_REFERENCES")
    path = None if folder is None else Path(folder) / f"reference_{seed}.npz"
    if path is None or not path.exists():
        with threadpool_limits(1):
            stored = larger_cluster(default) or {"estimate": np.inf, **default.G_iw}
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, **stored)
    else:
        stored = dict(np.load(path))
    return {spin: stored[spin] for spin in SPINS}, float(stored["estimate"])
