"""Seeded impurity problems with converged answers: metals, insulators and doped systems of one to three orbitals."""

import warnings
from pathlib import Path

import numpy as np

from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, solve

KINDS = ("metal", "insulator", "doped")
ORBITALS = (1, 1, 1, 2, 1, 2, 1, 3, 2, 3)
CONVERGED_BATH = {1: 7, 2: 4, 3: 2}
"""Three orbitals get a bath of two levels each, so that their answer is exact."""
TESTED_BATHS = {1: (1, 2, 3, 4), 2: (1, 2), 3: (1,)}


def semicircle(z, centre, half_width):
    w = z - centre
    return 2 * (w - np.sqrt(w - half_width) * np.sqrt(w + half_width)) / half_width**2


def random_problem(seed):
    """The problem, its number of orbitals and its kind."""
    rng = np.random.default_rng(seed)
    n, kind = ORBITALS[seed % len(ORBITALS)], KINDS[seed % len(KINDS)]
    beta = np.exp(rng.uniform(np.log(12), np.log(70 if n == 1 else 40)))
    U = rng.uniform(2.5, 5) if kind == "insulator" else rng.uniform(1, 3.2)
    J = rng.uniform(0.05, 0.2) * U
    half_filling = -(U + (n - 1) * (2 * U - 5 * J)) / 2
    level = half_filling + (rng.choice([-1, 1]) * rng.uniform(0.3, 0.55) * n * U if kind == "doped" else 0)
    z = 1j * (2 * np.arange(512) + 1) * np.pi / beta
    delta, h_loc0 = {}, {}
    for orbital in range(n):
        if kind == "insulator":
            widths = rng.uniform(0.5, 1.1, 2)
            centres = np.array([-1, 1]) * (widths + rng.uniform(0.05, 0.6, 2))
        else:
            widths, centres = rng.uniform(0.5, 1.8, 2), rng.normal(0, 0.35, 2)
        weights = rng.uniform(0.06, 0.3, 2)
        if n == 3:
            centres = centres if kind == "insulator" else np.array([-1, 1]) * rng.uniform(0.08, 0.7, 2)
            bath = sum(w / 2 / (z - c) for w, c in zip(weights, centres, strict=True))
        else:
            bath = sum(w * semicircle(z, c, d) for w, c, d in zip(weights, centres, widths, strict=True))
        shift = rng.normal(0, 0.12)
        for spin in ("up", "dn"):
            delta[f"{spin}_{orbital}"], h_loc0[f"{spin}_{orbital}"] = bath, level + shift
    h_int = kanamori(n, U, J, off_diag=False)
    return ImpurityProblem.from_delta(beta=beta, Delta_iw=delta, h_loc0=h_loc0, h_int=h_int), n, kind


def converged_green(seed, cache):
    """G by plain ED with a large bath. ``cache`` is a folder in which it is kept, or None."""
    path = None if cache is None else Path(cache) / f"reference_{seed}.npz"
    if path is not None and path.exists():
        return dict(np.load(path))
    problem, n, _ = random_problem(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        green = solve(problem, n_bath=CONVERGED_BATH[n], correction=False).G_iw
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **green)
    return green
