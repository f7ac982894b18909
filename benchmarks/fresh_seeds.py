"""The default solve against Monte Carlo references whose seeds played no part in choosing any rule."""

import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import FRESH, case_problem, distance, figure, read_case, table, timed

from triqs_vared import solve
from triqs_vared.runtime.machine import default_threads

NOISIEST = 0.01
"""A reference with more noise, over its largest G, says too little."""


def _default(path):
    """On one core. It is kept in the folder TRIQS_VARED_REFERENCES, if that is set."""
    folder = os.environ.get("TRIQS_VARED_REFERENCES")
    kept = folder and Path(folder) / f"default_{path.stem}.json"
    if kept and kept.exists():
        return json.loads(kept.read_text())
    arguments, reference, attributes = read_case(path.with_suffix(""))
    result, seconds = timed(lambda: solve(case_problem(path.with_suffix("")), threads=1))
    found = {
        "orbitals": len(reference) // 2,
        "beta": arguments["beta"],
        "error": distance(result.G_iw, reference),
        "estimate": result.error_estimate,
        "noise": attributes["noise"],
        "size": max(np.abs(g).max() for g in reference.values()),
        "sampled": result.route == "sampled",
        "seconds": seconds,
    }
    if kept:
        kept.write_text(json.dumps(found))
    return found


def _row(label, own):
    keys = "error", "estimate", "noise", "size", "seconds"
    error, estimate, noise, size, seconds = (np.array([each[key] for each in own]) for key in keys)
    least, most = np.maximum(error - 2 * noise, 0), error + 2 * noise
    counts = sum(each["sampled"] for each in own), np.sum(error <= 0.01 * size + 3 * noise)
    honest = np.sum((least / 3 <= estimate) & (estimate <= 3 * most))
    shares = [f"{100 * statistic(error / size):.1f} %" for statistic in (np.median, np.max)]
    return [label, len(own), *counts, *shares, honest, figure((error / estimate).max()), figure(seconds.max())]


def fresh_seeds():
    with ProcessPoolExecutor(default_threads(), mp_context=multiprocessing.get_context("spawn")) as pool:
        paths = sorted(FRESH.resolve().glob("*.h5"))
        cases = {path: read_case(path.with_suffix(""))[1:] for path in paths}
        quiet = [
            p for p, (G, own) in cases.items() if own["noise"] <= NOISIEST * max(np.abs(g).max() for g in G.values())
        ]
        found = list(pool.map(_default, quiet))
    rows = [
        _row(f"{n} orbitals, β = {beta:g}", [each for each in found if (each["orbitals"], each["beta"]) == (n, beta)])
        for n, beta in sorted({(each["orbitals"], each["beta"]) for each in found})
    ]
    header = ["", "problems", "sampled", "within 1 % of G", "error over G: median", "largest"]
    header += ["estimate within a factor of 3", "largest error over estimate", "longest time on one core, s"]
    left_out = f"Left out, as their reference has more than 1 % of noise: {len(paths) - len(quiet)} of {len(paths)}."
    return f"{table(header, [*rows, _row('all', found)])}\n\n{left_out}"
