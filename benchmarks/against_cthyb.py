"""The time to an equal error, for this solver and for triqs_cthyb, on two cores."""

import numpy as np
from cthyb_chains import SCHEDULES, best_runs, scatter
from harness import ROOT, case_problem, distance, figure, read_case, table, task_of, timed
from kernels import load_kernels

from triqs_vared import solve

CORES = 2
"""CTHYB is granted a perfect speed-up, and a free warm-up."""
FINEST = 1e-3
"""No smaller error is asked of CTHYB, however small ours is."""


def noise(name, runs):
    """The root mean square of one run's largest error, once equivalent blocks are averaged."""
    symmetry = task_of(case_problem(name)).model.symmetry
    greens = np.array([[run.green[channel[:, 0]].mean(axis=0) for channel in symmetry.channels] for run in runs])
    errors = np.abs(greens - greens.mean(axis=0)).max(axis=(1, 2))
    return np.sqrt(np.sum(errors**2) / (len(runs) - 1))


def against_cthyb():
    import matplotlib.pyplot as plt

    load_kernels()
    picture, panels = plt.subplots(1, len(SCHEDULES), figsize=(10, 3.2), sharey=True, layout="constrained")
    rows = []
    for name, axes in zip(SCHEDULES, panels, strict=True):
        cycle, lengths = best_runs(name)
        times = np.array([np.mean([run.seconds for run in runs]) for runs in lengths]) / CORES
        noises = np.array([noise(name, runs) for runs in lengths])
        power = np.diff(np.log([scatter(runs) for runs in lengths]))[0] / np.diff(np.log(times))[0]
        constant = np.average(times * noises**2, weights=[len(runs) - 1 for runs in lengths])
        result, seconds = timed(lambda name=name: solve(case_problem(name), threads=CORES), 2)
        error = max(distance(result.G_iw, read_case(name)[1]), FINEST)
        needed = constant / error**2
        mark = "" if times[0] <= needed <= times[-1] else "*"
        measured = ", ".join(f"{figure(e)} in {t:.0f} s" for t, e in zip(times, noises, strict=True))
        rows.append([name, figure(error), figure(seconds), cycle, figure(np.mean([run.sign for run in lengths[-1]]))])
        rows[-1] += [measured, f"{power:.2f}", figure(needed) + mark, figure(needed / seconds) + mark]
        span = np.geomspace(times[0] / 2, 2 * max(needed, times[-1]), 2)
        axes.loglog(seconds, error, "o", label="triqs_vared")
        axes.loglog(times, noises, "s", color="C1", label="triqs_cthyb")
        axes.loglog(span, np.sqrt(constant / span), "--", color="C1", label="one over the root of the time")
        axes.set(title=name, xlabel="seconds on two cores")
    panels[0].set_ylabel("max |δG|")
    panels[0].legend(fontsize="small")
    picture.savefig(ROOT / "doc" / "images" / "error_against_time.png", dpi=90)
    header = ["case", "error", "ours, s", "CTHYB's cycle", "its sign", "its noise", "its power of time"]
    return table([*header, "CTHYB to that error, s", "ratio"], rows)
