"""The time to the ground state's energy of five orbitals with five bath levels each, here and in block2's DMRG."""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import figure, table, task_of
from peers import CORES, ON_CORES, kept
from solve_time import compiled_time
from threadpoolctl import threadpool_limits

from triqs_vared import ImpurityProblem, slater
from triqs_vared.methods.guess import guessed_self_energies
from triqs_vared.methods.selected.basis.search import thermal_state
from triqs_vared.methods.selected.basis.seeds import Quasiparticles
from triqs_vared.methods.selected.basis.shell import Shell
from triqs_vared.methods.selected.step import Size
from triqs_vared.runtime.parallel import Scheduler

H_INT = slater(2, 3.5, 0.7, basis="cubic")
LEVELS = np.array([-23.1, -23.1, -22.9, -23.1, -22.9])
_ANGLES = np.pi * np.arange(1, 6) / 6
ENERGIES, COUPLINGS = 2 * np.cos(_ANGLES), np.sqrt(0.35 / 3) * np.sin(_ANGLES)
"""The Gauss quadrature of a semicircular band with half width 2 and weight 0.35. One level is at the Fermi energy."""
IRREPS = [1, 2, 0, 3, 0]
"""Of xy, yz, z², xz and x² − y² in D2h, numbered so that a product is the exclusive or."""
ELECTRONS = 30
"""The ground state is a singlet with that many. Only block2 is told so."""
WANTED = 1e-3
"""The distance from the converged energy, in eV."""
DETERMINANTS = (4_000, 16_000, 32_000, 64_000, 128_000, 256_000)
BONDS, SEEDS = (30, 40, 60, 90, 120, 150, 200), (1, 2, 3)
"""The bond dimension of each sweep. The seed that is first within `WANTED` counts."""
CONVERGED_BONDS = (30, 30, 60, 60, 100, 100, 150, 150, 250, 250, 400, 400)
MEMORY = Path("/dev/shm")
"""Where block2 keeps its scratch files."""


def problem():
    blocks = {"h_loc0": np.diag(LEVELS), "energies": np.repeat(ENERGIES, 5), "couplings": np.kron(COUPLINGS, np.eye(5))}
    blocks = {key: dict.fromkeys(("up", "dn"), value) for key, value in blocks.items()}
    return ImpurityProblem.from_poles(beta=np.inf, h_int=H_INT, **blocks)


def our_energies(determinants):
    """The variational and the extrapolated one, from the input on. The sector is searched for."""
    model = task_of(problem()).model
    omega = np.pi / model.mesh_beta
    sigmas = [sigma(np.array([1j * omega]))[0] for sigma in guessed_self_energies(model)]
    quasiparticles = Quasiparticles(Shell(model), sigmas, omega)
    limits = Size(determinants, thermal=0, n_sampled=0).limits
    ground = thermal_state(quasiparticles, limits, None, Scheduler(threads=CORES)).fine
    return ground.free_energy, ground.total_free_energy


def _integrals():
    """In chemists' notation, with the orbitals' irreps and rough occupations.

    Each orbital sits amid its own star of bath levels, which are ordered by energy.
    """
    star = np.diag(np.insert(ENERGIES, 3, 0))
    star[3, :] = star[:, 3] = np.insert(COUPLINGS, 3, 0)
    one, two, impurity = np.kron(np.eye(5), star[::-1, ::-1]), np.zeros((30,) * 4), 6 * np.arange(5) + 2
    occupations = np.clip(1.2 - 3 * np.diag(one), 0.05, 1.95)
    one[impurity, impurity], occupations[impurity] = LEVELS, 1.5
    for monomial, coefficient in H_INT:
        spins, orbitals = zip(*(label for _, label in monomial), strict=True)
        if spins == ("up", "dn", "dn", "up"):  # the terms of equal spins follow from these
            two[tuple(impurity[list(orbitals)][[0, 3, 1, 2]])] = coefficient
    return one, two, np.repeat(IRREPS, 6).tolist(), occupations.tolist()


def _block2(bonds, seed, precise):
    """The processor's seconds for the MPO, and the energy and the seconds so far after each sweep."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    one, two, irreps, occupations = _integrals()
    symmetry = SymmetryTypes.SU2 if precise else SymmetryTypes.SU2 | SymmetryTypes.SP
    davidson = {"thrds": [1e-7]} if precise else {"thrds": [1e-5], "dav_max_iter": 6, "cutoff": 1e-9}
    with tempfile.TemporaryDirectory(dir=MEMORY if MEMORY.is_dir() else None) as folder:
        driver = DMRGDriver(scratch=folder, symm_type=symmetry, n_threads=1)
        driver.bw.b.Random.rand_seed(seed)
        driver.initialize_system(len(one), ELECTRONS, spin=0, pg_irrep=0, orb_sym=irreps)
        first = time.process_time()
        mpo = driver.get_qc_mpo(one, two, iprint=0, integral_cutoff=1e-12)
        begin, sweeps = time.process_time(), []
        state = driver.get_random_mps("ground", bonds[0], occs=occupations)
        for bond in bonds:
            energy = driver.dmrg(mpo, state, 1, 0, [bond], [1e-6 if precise else 1e-4], **davidson)
            sweeps.append((float(energy), time.process_time() - begin))
    return begin - first, sweeps


def _seconds_to(converged, steps):
    """Those of the first (energy, seconds) from which on all are within `WANTED`."""
    is_off = [abs(energy - converged) > WANTED for energy, _ in steps]
    return next((seconds for at, (_, seconds) in enumerate(steps) if not any(is_off[at:])), np.inf)


def against_block2():
    *_, (before, _), _, (converged, _) = kept(_block2, CONVERGED_BONDS, 1, True)[1]
    runs = [_block2(BONDS, seed, False) for seed in SEEDS]
    sweeps = min((own for _, own in runs), key=lambda own: _seconds_to(converged, own))
    sweeps, ours = [(energy, seconds / CORES) for energy, seconds in sweeps], []
    for count in DETERMINANTS:
        with threadpool_limits(1):
            ours.append(compiled_time(lambda count=count: our_energies(count)))
        if ours[-1][0][0] - converged < WANTED:
            break

    def mev(energy):
        return figure(1e3 * (energy - converged))

    rows = [
        [f"block2, bond dimension {bond}", mev(energy), "", figure(seconds)]
        for bond, (energy, seconds) in zip(BONDS, sweeps, strict=True)
    ]
    rows += [
        [f"ours, {count:,} determinants", *map(mev, energies), figure(seconds)]
        for count, (energies, seconds) in zip(DETERMINANTS, ours, strict=False)
    ]
    theirs, mpo = _seconds_to(converged, sweeps), min(seconds for seconds, _ in runs)
    lines = [
        ON_CORES,
        f"The converged energy is {converged:.4f} eV. The last bond dimension gained {mev(before)} meV.",
        f"block2 is within 1 meV after {figure(theirs)} s, and its MPO takes {figure(mpo, 1)} s more.",
    ]
    for kind, at in (("variational", 0), ("extrapolated", 1)):
        seconds = _seconds_to(converged, [(energies[at], seconds) for energies, seconds in ours])
        reached = f"needs {figure(seconds)} s, a ratio of {figure(theirs / seconds)}"
        reached = reached if np.isfinite(seconds) else "does not get there"
        lines.append(f"Our {kind} energy {reached}{', so block2 is faster' * bool(theirs < seconds)}.")
    header = ["", "variational energy above the converged one, meV", "extrapolated, meV", "seconds"]
    return "\n".join([table(header, rows), "", *lines])
