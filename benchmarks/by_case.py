"""Time, memory and error of the default solve of each reference case."""

import logging
import os
import tempfile
from functools import cache

from harness import case_names, case_problem, distance, figure, fresh, megabytes, read_case, table, timed
from kernels import load_kernels
from solve_time import compiled_time

from triqs_vared import solve


class Expectation(logging.Handler):
    """The most memory that any step has expected to need, from now on."""

    def __init__(self):
        super().__init__()
        self.megabytes = 0.0
        logging.getLogger("triqs_vared").addHandler(self)
        logging.getLogger("triqs_vared").setLevel(logging.INFO)

    def emit(self, record):
        if record.msg.startswith("next:"):
            self.megabytes = max(self.megabytes, record.args[-1])

    def beside_peak(self, result):
        return [sum(result.bath_sites.values()), f"{self.megabytes:.0f}", figure(self.megabytes / megabytes())]


def _one_case(name):
    load_kernels()
    (_, reference, attributes), expected = read_case(name), Expectation()
    result, seconds = compiled_time(lambda: solve(case_problem(name)))
    numbers = [
        distance(result.G_iw, reference),
        attributes.get("noise") or float("nan"),
        result.error_estimate,
        seconds,
        timed(lambda: (result.density, result.free_energy))[1],
    ]
    route = result.route + (" + correction" if result.corrected else "")
    return [name, route, *map(figure, numbers), f"{megabytes():.0f}"], [name, *expected.beside_peak(result)]


@cache
def case_rows(name):
    """The case's row in the table of errors, and that in the table of memory."""
    return fresh(_one_case, name)


def cases(folder=""):
    header = ["case", "route", "error of G", "reference's noise", "estimate", "G0 to Σ, s"]
    header += ["density and free energy, s", "peak MB"]
    return table(header, [case_rows(name)[0] for name in case_names(folder)])


def hard():
    return cases("hard")


def metals():
    return cases("metals")


def shells():
    return cases("shells")


def low_symmetry():
    return cases("low_symmetry")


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
