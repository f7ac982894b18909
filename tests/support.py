"""What the solver's tests share: named models, other forms of the same model, and distances."""

from functools import cache
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from brute_force import BruteForce
from models import SPINS, number, random_model
from triqs_vared import ImpurityProblem
from triqs_vared.bath.build import build_model
from triqs_vared.driver.options import Options
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.methods.cluster.planning.step import checked_step
from triqs_vared.model.cluster import Cluster
from triqs_vared.model.problem import data_of
from triqs_vared.results.result import contents
from triqs_vared.runtime.machine import memory_limit
from triqs_vared.runtime.parallel import Scheduler

needs_triqs = pytest.mark.skipif(find_spec("triqs") is None, reason="TRIQS is not installed")
ENGINES = ["native", pytest.param("atom_diag", marks=needs_triqs)]

rough = pytest.mark.filterwarnings("ignore:G may be wrong")
"""For tests that use a bath too small to be accurate."""

_KINDS = {
    "one orbital": {"seed": 1, "n_levels": 3},
    "spin mixing": {"seed": 2, "n_levels": 3, "spin_mixing": True},
    "complex spin mixing": {"seed": 3, "n_levels": 3, "spin_mixing": True, "complex_": True},
    "two orbitals": {"seed": 4, "n_orbitals": 2, "n_levels": 1},
    "off-diagonal": {"seed": 5, "n_orbitals": 2, "n_levels": 1, "off_diagonal": True},
    "complex": {"seed": 6, "n_orbitals": 2, "n_levels": 1, "complex_": True},
    "spin-orbit": {"seed": 7, "n_orbitals": 2, "n_levels": 1, "complex_": True, "spin_mixing": True},
}
KINDS = list(_KINDS)


def small_model(kind, **changes):
    """One of `KINDS`, with eight spin-orbitals in all unless ``changes`` say otherwise."""
    return random_model(**{**_KINDS[kind], **changes})


@cache
def brute_force(kind, **changes):
    return BruteForce(**small_model(kind, **changes))


def hubbard(U):
    return [(monomial, U) for monomial, _ in number(("up", 0), ("dn", 0))]


def one_orbital(level, energies, couplings, U, beta):
    return {
        "beta": beta,
        "h_loc0": {spin: np.array([[level]]) for spin in SPINS},
        "energies": {spin: np.array(energies, float) for spin in SPINS},
        "couplings": {spin: np.array([couplings], float) for spin in SPINS},
        "h_int": hubbard(U),
    }


def matsubara(beta, n_iw):
    return 1j * np.pi / beta * (2 * np.arange(n_iw) + 1)


def semicircle(z, half_width=1.0):
    return 2 * (z - np.sqrt(z - half_width) * np.sqrt(z + half_width)) / half_width**2


def bethe(U=2.0, beta=20.0, doping=0.0, n_iw=300):
    """The first DMFT iteration on the Bethe lattice of half bandwidth 1."""
    z = matsubara(beta, n_iw)
    G0 = 1 / (z + U / 2 + doping - semicircle(z + doping) / 4)
    return ImpurityProblem.from_g0(beta=beta, G0_iw=dict.fromkeys(SPINS, G0), h_int=hubbard(U))


def in_bands(h_int, n_orbitals, beta, level, weights, n_iw=1000):
    """Equal orbitals in semicircular bands of half width 1, with these ``weights`` by their centres."""
    z, one = matsubara(beta, n_iw), np.eye(n_orbitals)
    delta = sum(weight * semicircle(z - centre) for centre, weight in weights.items())[:, None, None] * one
    local = {"h_loc0": dict.fromkeys(SPINS, level * one), "h_int": h_int}
    return ImpurityProblem.from_delta(beta=beta, Delta_iw=dict.fromkeys(SPINS, delta), **local)


def hybridization(model, z):
    return {
        block: np.einsum("ik,zk,jk->zij", V, 1 / (z[:, None] - model["energies"][block]), V.conj())
        for block, V in model["couplings"].items()
    }


def weiss_field(model, n_iw=300):
    z = matsubara(model["beta"], n_iw)
    return {
        block: np.linalg.inv(z[:, None, None] * np.eye(delta.shape[1]) - model["h_loc0"][block] - delta)
        for block, delta in hybridization(model, z).items()
    }


def as_problem(model, form="poles", n_iw=300):
    """The model as it comes through ``from_poles``, ``from_g0`` or ``from_delta``."""
    if form == "poles":
        return ImpurityProblem.from_poles(**model, n_iw=n_iw)
    beta, h_int = model["beta"], model["h_int"]
    if form == "g0":
        return ImpurityProblem.from_g0(beta=beta, G0_iw=weiss_field(model, n_iw), h_int=h_int)
    delta = hybridization(model, matsubara(beta, n_iw))
    return ImpurityProblem.from_delta(beta=beta, Delta_iw=delta, h_loc0=model["h_loc0"], h_int=h_int)


def pole_model(model):
    """The model in the solver's own terms."""
    return build_model(data_of(as_problem(model, n_iw=4)))[0]


def task_of(problem, **options):
    return Options(**options).task(data_of(problem), *build_model(data_of(problem)), memory_limit(None))


def state_of(result):
    return contents(result)[1].state()


def whole_cluster(model, engine="native"):
    """A cluster solver for the model, and the cluster that holds its whole bath."""
    inner = pole_model(model)
    return ClusterSolver(inner, engine, Scheduler()), Cluster(inner.baths, inner.two_body)


def labels(model):
    return [(block, i) for block, h in model["h_loc0"].items() for i in range(len(h))]


def in_unit(model, factor):
    """The same model with every energy multiplied by ``factor``."""
    scaled = {key: {b: factor * x for b, x in model[key].items()} for key in ("h_loc0", "energies", "couplings")}
    return {**scaled, "beta": model["beta"] / factor, "h_int": [(m, factor * value) for m, value in model["h_int"]]}


def random_unitary(seed, n, complex_):
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if complex_ else 0))[0]


def rotated(model, unitary):
    """The same model as one block "all", on the orbitals c' = unitary·c. Matrices go to unitary·M·unitary†."""
    mode = {label: at for at, label in enumerate(labels(model))}
    terms = {}
    for monomial, value in model["h_int"]:
        daggers = [dagger for dagger, _ in monomial]
        factors = [unitary[:, mode[label]] if dagger else unitary[:, mode[label]].conj() for dagger, label in monomial]
        for indices in product(range(len(mode)), repeat=len(monomial)):
            key = tuple((dagger, ("all", i)) for dagger, i in zip(daggers, indices, strict=True))
            terms[key] = terms.get(key, 0) + value * np.prod([f[i] for f, i in zip(factors, indices, strict=True)])
    return {
        "beta": model["beta"],
        "h_loc0": {"all": unitary @ block_diag(*model["h_loc0"].values()) @ unitary.conj().T},
        "energies": {"all": np.concatenate(list(model["energies"].values()))},
        "couplings": {"all": unitary @ block_diag(*model["couplings"].values())},
        "h_int": [(list(key), value) for key, value in terms.items() if value],
    }


def join(by_block):
    """Block-diagonal matrices (..., n, n)."""
    parts = list(by_block.values())
    ends = np.cumsum([part.shape[-1] for part in parts])
    full = np.zeros((*parts[0].shape[:-2], ends[-1], ends[-1]), complex)
    for part, end in zip(parts, ends, strict=True):
        full[..., end - part.shape[-1] : end, end - part.shape[-1] : end] = part
    return full


def distance(first, second):
    """The largest difference between two block quantities; NaN if either holds one."""
    assert first.keys() == second.keys()
    assert all(first[block].shape == second[block].shape for block in first)
    return np.max([np.abs(first[block] - second[block]).max() for block in first])


def green_error(result, exact, count=40):
    """The largest error of G on the first Matsubara frequencies."""
    return distance({b: G[:count] for b, G in result.G_iw.items()}, exact.G(1j * result.omega_n[:count]))


def acausality(by_block):
    """The largest eigenvalue of the anti-Hermitian part, which is not positive for a causal function."""
    return np.max([np.linalg.eigvalsh((F - F.conj().swapaxes(1, 2)) / 2j).max() for F in by_block.values()])


def step_of(problem, n_bath, **options):
    task = task_of(problem, **options)
    return checked_step(task, task.model.sites(n_bath))
