"""The time to an equal error, here and in the two Monte Carlo programs beside the cases."""

import sys
from importlib import import_module

import numpy as np
from against_cthyb import solved
from cthyb_chains import D_SHELLS
from harness import CASES, case_problem, distance, figure, read_case, table
from kernels import load_kernels
from peers import CORES, kept, verdict
from scipy.optimize import least_squares

from triqs_vared.model.problem import data_of

NAMES = ("metals/t2g_100", "metals/t2g_400", "metals/t2g_hund_40", "metals/d_40")
SECONDS = 10
"""Of the processor's time, which the sampler reads itself. The first two of 22 parts are its warm-up."""
BANDS = ([0.5, 1.5, 0.0], [0.5, 1.5, 0.0, 0.5, 1.0, -3.0])
"""The first guesses for one band and for two: the weight, half width and centre of each."""
SAME = 1e-7
"""Hybridizations that differ by less are the same."""


def _orbital(g0, beta, qmc):
    """The level and the semicircular bands that make up a G0. The sampler takes no other bath."""
    z = qmc.matsubara(beta, len(g0))

    def misfit(x):
        weiss = x[0] + sum(weight * qmc.semicircle(z - centre, width) for weight, width, centre in x[1:].reshape(-1, 3))
        return (z - weiss - 1 / g0).view(float)

    for guess in BANDS:
        fit = least_squares(misfit, [-(1 / g0[-1]).real, *guess], gtol=1e-14)
        if np.abs(fit.fun).max() < SAME:
            return fit.x[0], fit.x[1:].reshape(-1, 3)
    raise ValueError("This G0 is not made of one or two semicircular bands, so the segment QMC cannot solve it.")


def _segment(name, seconds):
    """G (part, orbital, frequency) from each part of one chain, with the mean over equivalent orbitals."""
    sys.path.append(str(CASES.parent))
    qmc, arguments = import_module("segment_qmc"), read_case(name)[0]
    blocks = list(arguments["G0_iw"])
    u = np.zeros((len(blocks), len(blocks)))
    for monomial, coefficient in arguments["h_int"]:
        first, second = {blocks.index(block) for _, (block, _) in monomial}
        u[first, second] = u[second, first] = coefficient
    g0 = np.array([arguments["G0_iw"][block][:, 0, 0] for block in blocks[: len(blocks) // 2]])
    green = qmc.sample(arguments["beta"], [_orbital(own, arguments["beta"], qmc) for own in g0], u, seconds)["G"]
    return _mean_of_equal(g0, green)


def _matrix(name, seconds):
    """The same from the program with spin flips."""
    sys.path.append(str(CASES.parent))
    qmc, arguments = import_module("matrix_qmc"), read_case(name)[0]
    g0, beta = np.array([own[:, 0, 0] for own in arguments["G0_iw"].values()]), arguments["beta"]
    levels, bands = zip(*(_orbital(own, beta, qmc) for own in g0), strict=True)
    atom = qmc.Atom(np.diag(levels), data_of(case_problem(name)).interaction.two_body.real / 2)
    green = qmc.sample(beta, atom, 0.0, [tuple(map(tuple, own)) for own in bands], seconds)["G"]
    return _mean_of_equal(g0, green)


def _mean_of_equal(g0, green):
    equal = np.abs(g0[:, None] - g0).max(axis=-1) < SAME
    return equal / equal.sum(axis=1, keepdims=True) @ green


def against_segment():
    return _against("Segment QMC", _segment, NAMES)


def against_matrix():
    return _against("Matrix QMC", _matrix, D_SHELLS)


def _against(peer, sample, names):
    load_kernels()
    rows, ratios = [], {}
    for name in names:
        (_, reference, attributes), parts = read_case(name), kept(sample, name, SECONDS)
        result, seconds = solved(name)
        error, count = distance(result.G_iw, reference), len(parts)
        noise = np.sqrt(np.sum(np.abs(parts - parts.mean(axis=0)).max(axis=(1, 2)) ** 2) / (count - 1) / count)
        chain = SECONDS * count / (count + 2) / CORES
        needed = chain * (noise / error) ** 2
        mark, ratios[name] = "" if chain / count <= needed <= chain else "*", needed / seconds
        numbers = error, attributes["noise"], seconds
        rows.append([name, *map(figure, numbers), f"{figure(noise)} in {figure(chain)} s"])
        rows[-1] += [figure(needed) + mark, figure(ratios[name]) + mark]
    header = ["case", "error", "reference's noise", "ours, s", "its noise", "its time to that error, s"]
    return table([*header, "ratio"], rows) + verdict(peer, ratios)
