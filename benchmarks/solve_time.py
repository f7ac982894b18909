"""The time of a default solve, without compilation."""

import time

from numba.core.event import install_recorder

import triqs_vared

SHORT = 3.0
"""A call of fewer seconds is repeated, and the better time counts."""


def compiled_time(function):
    """The value of a call and its wall time. A call that compiles does not count."""
    seconds = []
    while not seconds or (len(seconds) == 1 and seconds[0] < SHORT):
        with install_recorder("numba:compile") as compilations:
            begin = time.perf_counter()
            value = function()
            end = time.perf_counter()
        if not compilations.buffer:
            seconds.append(end - begin)
    return value, min(seconds)


def default_solve(arguments):
    """The result for these arguments of `from_g0`, and the seconds from G0 to Σ."""
    return compiled_time(lambda: triqs_vared.solve(triqs_vared.ImpurityProblem.from_g0(**arguments)))
