"""The charge states of the impurity that the solver leaves out by itself."""

from __future__ import annotations

import numpy as np

from ...manybody.fock.hamiltonian import FockHamiltonian
from ...manybody.fock.space import FockSpace
from ...manybody.sectors import Sectors
from ...model.cluster import Cluster
from ...model.functions.poles import Poles
from ...runtime.parallel import Scheduler
from ..task import Task

_BEYOND_MESH, _BEYOND_HOPPING = 100, 3000
"""A charge state is out of reach this many times above the last frequency, and this many times above the hopping.

Without it, Σ is off by a per cent at the end of the mesh, and the lowest energies by a part in 3000 of the hopping.
"""
_WITHIN_HOPPING = 100
"""The states that remain must lie this near, in units of the hopping. Else an orbital's G might lose all its weight."""


def reachable_charges(task: Task) -> tuple[tuple[int, int] | None, float]:
    """The charges that a nearly infinite interaction leaves, and the error of G over |G|² without the others.

    Those would set the width of the spectrum, and with it the length of every Krylov run.
    """
    model, hopping = task.model, task.model.hopping
    reach = max(_BEYOND_MESH * task.problem.omega[-1], _BEYOND_HOPPING * hopping)
    if task.charges or np.abs(model.two_body).max() * model.n_spin_orbitals < reach:
        return None, 0.0
    bare = Cluster(tuple(Poles.bare(bath.constant) for bath in model.baths), model.two_body)
    atom = FockHamiltonian(bare, FockSpace(Sectors(model, bare.sites)), Scheduler()).atom_bounds
    above = atom - atom.min()
    near = np.flatnonzero(above < reach)
    if not 1 < len(near) < len(atom) or np.ptp(near) >= len(near) or above[near].max() > _WITHIN_HOPPING * hopping:
        return None, 0.0
    return (int(near[0]), int(near[-1])), model.n_spin_orbitals * hopping**2 / float(above[above >= reach].min())
