"""Time, memory and error of the default solve of each reference case."""

import os
import tempfile

from harness import case_names, case_problem, distance, figure, fresh, megabytes, read_case, table, task_of, timed

from triqs_vared import solve
from triqs_vared.driver.machine import default_threads
from triqs_vared.driver.plan import make_plan
from triqs_vared.results.result import contents


def load_kernels():
    solve(case_problem("bethe_doped"), n_bath=4, lazy=True)
    solve(case_problem("dimer_soc"))


def expected_megabytes(result):
    return make_plan(task_of(result.problem), contents(result)[0].sites).memory.peak(default_threads()) / 1e6


def _one_case(name):
    load_kernels()
    _, reference, attributes = read_case(name)
    result, seconds = timed(lambda: solve(case_problem(name)))
    error = distance(result.G_iw, reference)
    state_seconds = timed(lambda: result.free_energy)[1]
    route = result.route + (" + correction" if result.corrected else "")
    numbers = (error, attributes.get("noise") or float("nan"), result.error_estimate, seconds, state_seconds)
    return [
        name,
        result.n_bath,
        route,
        *map(figure, numbers),
        f"{megabytes():.0f}",
        f"{expected_megabytes(result):.0f}",
    ]


def cases():
    header = ["case", "n_bath", "route", "error of G", "reference's noise", "estimate"]
    header += ["G0 to Σ, s", "variational state, s", "peak MB", "expected MB"]
    return table(header, [fresh(_one_case, name) for name in case_names()])


def _one_correction(name, n_bath):
    load_kernels()
    problem = case_problem(name)
    plain, plain_seconds = timed(lambda: solve(problem, n_bath, correction=False))
    seconds = timed(lambda: solve(problem, n_bath, correction=True))[1] - plain_seconds
    whole = plain_seconds + timed(lambda: plain.free_energy)[1]
    numbers = (seconds, seconds / plain_seconds, seconds / whole)
    return [name, n_bath, *map(figure, numbers), f"{megabytes():.0f}"]


def correction_cost():
    sizes = [
        ("bethe_metal", 2),
        ("two_band", 1),
        ("two_band", 2),
        ("sr2ruo4", 1),
        ("sr2ruo4", 2),
        ("five_band_slater", 1),
    ]
    header = ["case", "n_bath", "correction, s", "over Σ alone", "over Σ and variational state", "peak MB"]
    return table(header, [fresh(_one_correction, *size) for size in sizes])


def _two_calls():
    return [timed(lambda: solve(case_problem("bethe_doped"), n_bath=4))[1] for _ in range(2)]


def first_call():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        try:
            (compiling, _), (loading, later) = fresh(_two_calls), fresh(_two_calls)
        finally:
            del os.environ["NUMBA_CACHE_DIR"]
    header = ["first call ever (compiles), s", "first call of a later process, s", "later calls, s"]
    return table(header, [list(map(figure, (compiling, loading, later)))])
