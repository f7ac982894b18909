"""The native engine beside SciPy's sparse matrices and TRIQS's AtomDiag, on one core."""

import sys

import numpy as np
from harness import ROOT, figure, fresh, megabytes, table, task_of, timed
from scipy.sparse import block_diag
from threadpoolctl import threadpool_limits

from triqs_vared import ImpurityProblem, kanamori, slater, solve
from triqs_vared.linalg.lanes import WIDTH, new_panels
from triqs_vared.manybody.fock.hamiltonian import FockHamiltonian
from triqs_vared.runtime.parallel import Scheduler


def five_orbital_hamiltonian():
    """Slater's interaction in the cubic basis, with one bath site per orbital."""
    spins = ("up", "dn")
    problem = ImpurityProblem.from_poles(
        beta=40,
        h_loc0=dict.fromkeys(spins, -21 * np.eye(5)),
        energies=dict.fromkeys(spins, np.array([-2.0, -2.0, -1.5, -2.0, -1.5])),
        couplings=dict.fromkeys(spins, 0.8 * np.eye(5)),
        h_int=slater(2, 4.0, 0.9, basis="cubic"),
    )
    task = task_of(problem)
    cluster = task.fitted_cluster(task.model.sites(1))
    return FockHamiltonian(cluster, task.solver(Scheduler()).space(cluster.sites), Scheduler())


def product():
    sys.path.append(str(ROOT / "tests"))
    from plain_hamiltonian import sector_matrix

    h = five_orbital_hamiltonian()
    sectors = h.basis.sectors
    spin_up = np.array([copy[0] < 5 for copy in sectors.copies])
    chosen = np.flatnonzero((sectors.examples @ spin_up == 6) & (sectors.electrons == 12)).tolist()
    matrices = [sector_matrix(h, sector) for sector in chosen]
    whole = block_diag(matrices, format="csr")
    rng, factors, rows = np.random.default_rng(0), h.factors(0, 0), []
    source, target = np.ones(2**26), np.zeros(2**26)
    bandwidth = 2 * source.nbytes / timed(lambda: np.copyto(target, source), 5)[1]
    for batch in (8, 32):
        panels = [new_panels((2, batch // WIDTH, h.basis.dimensions[sector]), float) for sector in chosen]
        for x, _ in panels:
            x[:] = rng.normal(size=x.shape)
        columns = np.vstack([np.hstack(list(x)) for x, _ in panels])

        def ours(panels=panels):
            for sector, (xs, ys) in zip(chosen, panels, strict=True):
                for x, y in zip(xs, ys, strict=True):
                    h.product(sector, x, y, y, 1.0, factors)

        seconds = timed(ours, 200)[1] / batch
        expected, peer = timed(lambda columns=columns: whole @ columns, 50)
        np.testing.assert_allclose(np.vstack([np.hstack(list(y)) for _, y in panels]), expected, atol=1e-10)
        streaming = 16 * whole.shape[0] / bandwidth
        numbers = (1e3 * peer / batch, 1e3 * seconds, peer / batch / seconds, 1e3 * streaming)
        rows.append([f"{whole.shape[0]:,}", batch, *map(figure, numbers)])
    header = ["states", "batch", "SciPy CSR, ms per vector", "ours, ms", "ratio"]
    return table([*header, f"reading and writing one vector at {bandwidth / 1e9:.0f} GB/s, ms"], rows)


LEVELS, COUPLING, U, BETA = np.linspace(-1, 1, 6) + 0.1, 0.25, 2.0, 40.0


def _ours(n_levels):
    spins = ("up", "dn")
    problem = ImpurityProblem.from_poles(
        beta=BETA,
        h_loc0=dict.fromkeys(spins, -U / 2),
        energies=dict.fromkeys(spins, LEVELS[:n_levels]),
        couplings=dict.fromkeys(spins, np.full(n_levels, COUPLING)),
        h_int=kanamori(1, U, 0),
    )
    return solve(problem, n_bath=n_levels, threads=1).G_iw["up"][:, 0, 0]


def _theirs(n_levels):
    from triqs.atom_diag import AtomDiag
    from triqs.operators import c, c_dag, n

    h = U * n("up", 0) * n("dn", 0)
    for spin in ("up", "dn"):
        h -= U / 2 * n(spin, 0)
        for k, level in enumerate(LEVELS[:n_levels].tolist()):
            bath = (f"bath_{spin}", k)
            h += level * n(*bath) + COUPLING * (c_dag(spin, 0) * c(*bath) + c_dag(*bath) * c(spin, 0))
    blocks = [("up", 1), ("dn", 1), ("bath_up", n_levels), ("bath_dn", n_levels)]
    atom = AtomDiag(h, [(block, i) for block, size in blocks for i in range(size)])
    # States of no thermal weight would make the Lehmann sum needlessly slow, so it is done here for the others alone.
    z, green = 1j * (2 * np.arange(1025) + 1) * np.pi / BETA, 0
    energies = [np.array(e) for e in atom.energies]
    for subspace, own in enumerate(energies):
        thermal = np.flatnonzero(BETA * own < 20)
        for sign, connection, matrix in (
            (1, atom.cdag_connection, atom.cdag_matrix),
            (-1, atom.c_connection, atom.c_matrix),
        ):
            if len(thermal) and (other := connection(0, subspace)) >= 0:
                weights = (matrix(0, subspace)[:, thermal] ** 2 * np.exp(-BETA * own[thermal])).ravel()
                poles = sign * (energies[other][:, None] - own[thermal]).ravel()
                green = green + (1 / (z[:, None] - poles[weights > 1e-14])) @ weights[weights > 1e-14]
    return green / sum(np.exp(-BETA * e).sum() for e in energies)


def _measure(solver):
    with threadpool_limits(1):
        solver(5)
        before = megabytes("VmRSS")
        green, seconds = timed(lambda: solver(6))
    return green, seconds, megabytes(), megabytes() - before


def against_atom_diag():
    theirs, ours = fresh(_measure, _theirs), fresh(_measure, _ours)
    rows = [[name, *map(figure, run[1:])] for name, run in (("AtomDiag", theirs), ("native", ours))]
    rows.append(["ratio", *(figure(a / b) for a, b in zip(theirs[1:], ours[1:], strict=True))])
    gap = np.abs(theirs[0] - ours[0]).max()
    return table(["", "seconds", "peak MB", "MB above the idle process"], rows) + f"\n\nThe two G differ by {gap:.0e}."
