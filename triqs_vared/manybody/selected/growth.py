"""The basis of one sector grows round by round, in the natural orbitals of its own states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array
from .bits import distinct
from .hamiltonian import SelectedHamiltonian, heaviest, row_weights
from .rounds import Diagonalizer, Round
from .seeds import aufbau, first_determinants
from .states import SectorStates

COARSER = 4.0
"""A basis is compared with one that is this many times smaller."""
_SEEDS, _FIRST_SIZE = 200, 300
"""The determinants for each filling at first, and the fewest for each state after that."""
_GROWTH = 2.0
"""A round adds one order of H. With faster growth, the places go to light determinants before the heavy ones are met."""
_WORTH_TURNING = 0.7
"""Natural orbitals are renewed if they would leave less than this share of the excitations in the sea."""
_SINKING = 0.7
"""States that fall by this share of their second-order term more than it foretold are still changing their nature."""
_MOST_STAYS = 6
"""For either reason, that many rounds may keep the size."""
_HOPELESS = 3.0
"""A sector that lies this many times its second-order term above the ceiling is left as it is."""


@dataclass(frozen=True)
class Grown:
    """The last states, and those of a `COARSER` basis. One that stayed light has not reached its ``full`` size."""

    fine: SectorStates
    coarse: SectorStates
    is_full: bool


def grow(
    h: SelectedHamiltonian, fillings: Array, determinants: int, ceiling: float, solver: Diagonalizer
) -> Grown | None:
    """The sector of these fillings, with that many determinants for each state that lies below the ``ceiling``.

    It is None if the limit on excitations leaves the sector no state.
    """
    seeds, temperature = first_determinants(h, fillings, _SEEDS), 1 / h.shell.model.beta
    if not len(seeds):
        return None
    size = determinants / _GROWTH ** max(int(np.log(determinants / _FIRST_SIZE) / np.log(_GROWTH)), 0)
    last, stays = solver.round(h, seeds, None, None, size * len(fillings)), 0
    coarse = last.states
    while len(last.outer):
        before, last = last.states, _enlarged(h, last, size, min(size * _GROWTH, determinants), solver)
        energy, earlier = (states.free_energies(temperature)[0] for states in (last.states, before))
        is_sinking = earlier - energy > -_SINKING * before.second_orders[0]
        coarse = last.states if size * COARSER < determinants + 1 else coarse
        if not is_sinking and energy + _HOPELESS * last.states.second_orders[0] > ceiling:
            return Grown(last.states, last.states, is_full=False)
        turned = _turned(h, last) if size * _GROWTH < determinants + 1 and stays < _MOST_STAYS else None
        if turned is not None:
            h, last = turned, solver.round(turned, _carried_over(turned, last), last, None, size * last.sharing)
        if stays < _MOST_STAYS and (turned is not None or is_sinking):
            stays += 1
        elif (size := size * _GROWTH) > determinants + 1:
            return Grown(last.states, coarse, is_full=True)
    last = last._replace(leak=0.0)  # the basis is complete, so only its eigenstates can limit the accuracy
    whole = solver.round(h, last.states.determinants, last, last.block, 0).states
    return Grown(whole, whole, is_full=True)


def _enlarged(h: SelectedHamiltonian, last: Round, size: float, following: float, solver: Diagonalizer) -> Round:
    """The heaviest determinants within the list and outside it."""
    old = last.states.determinants
    chosen = heaviest(np.append(row_weights(last.amplitudes), last.importances), int(size * last.sharing))
    kept, new = chosen[chosen < len(old)], chosen[chosen >= len(old)] - len(old)
    return solver.round(h, np.vstack([old[kept], last.outer[new]]), last, last.block[kept], following * last.sharing)


def _turned(h: SelectedHamiltonian, last: Round) -> SelectedHamiltonian | None:
    """H in the natural orbitals of the last states, if that is worth a round. A limit on excitations fixes them."""
    if h.excitations is not None or not len(last.outer):
        return None
    now = row_weights(last.amplitudes) @ h.excitations_of(last.states.determinants)
    orbitals = h.natural(last.states.determinants, last.amplitudes)
    then = sum(np.minimum(own.occupations, 1 - own.occupations)[~own.in_cluster].sum() for own in orbitals)
    return SelectedHamiltonian(h.shell, orbitals, None) if 0 < then < _WORTH_TURNING * now else None


def _carried_over(h: SelectedHamiltonian, last: Round) -> Array:
    """The heavier determinants, read in the new orbitals, and the same with the fullest orbitals filled."""
    shell, old = h.shell, last.states.determinants
    old = old[heaviest(row_weights(last.amplitudes), len(old) // 2 + 1)]
    strings = old[:, 0] & (len(shell.energies) - 1)
    return distinct(np.vstack([aufbau(h, strings, shell.fillings_of(old) - shell.string_fillings[strings]), old]))[0]
