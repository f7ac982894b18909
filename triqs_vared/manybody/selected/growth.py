"""The basis of one sector grows round by round, in the natural orbitals of its own states."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Array
from .bits import distinct
from .hamiltonian import SelectedHamiltonian, heaviest, row_weights
from .rounds import Diagonalizer, Round
from .seeds import aufbau, first_determinants
from .states import FLOOR, SectorStates

COARSER = 4.0
"""A basis is compared with one that is this many times smaller, if that is not too small to give a weight."""
_SEEDS, _FIRST_SIZE = 200, 300
"""The determinants for each filling at first, and the fewest for each state after that."""
_GROWTH = 2.0
"""A round adds one order of H. With faster growth, the places go to light determinants before heavy ones are met."""
_WORTH_TURNING = 0.85
"""Natural orbitals are renewed if they would leave less than this share of the excitations in the sea.

Renewing them for less lets a small basis drift to one orientation of a screened moment.
"""
_SINKING = 0.7
"""States that fall by this share of their second-order term more than it foretold are still changing their nature."""
_MOST_STAYS = 6
"""For either reason, that many rounds may keep the size."""
_HOPE = 3.0
"""A sector's size goes by the weight that it would have if it fell by this many times its second-order term."""
_LEAST_SIZE, _NO_WEIGHT = 1000, 12.0
"""With fewer determinants, the energy is too rough for a weight. That matters within this many T of the lowest."""
_UNLIKE = 10.0
"""An earlier round that lacked this many times more energy had not yet found the state, so it cannot tell its error."""
_WEIGHT_POWER = 0.35
"""The size goes with this power of the weight, which about minimizes the mean error for the work."""


@dataclass(frozen=True)
class Grown:
    """The last states, and those of a `COARSER` basis."""

    fine: SectorStates
    coarse: SectorStates


def grow(
    h: SelectedHamiltonian, fillings: Array, determinants: int, lowest: float, solver: Diagonalizer
) -> Grown | None:
    """The sector of these fillings, with that many determinants for each state if it is as low as the ``lowest``.

    It is None if the limit on excitations leaves the sector no state.
    """
    seeds, temperature = first_determinants(h, fillings, _SEEDS), 1 / h.shell.model.beta
    if not len(seeds):
        return None
    size = determinants / _GROWTH ** max(int(np.log(determinants / _FIRST_SIZE) / np.log(_GROWTH)), 0)
    last, stays = solver.round(h, seeds, None, None, size * len(fillings)), 0
    smaller, least = [replace(last.states, share=size / _GROWTH)], min(_LEAST_SIZE, determinants / _GROWTH)
    while len(last.outer):
        before, last = last.states, _enlarged(h, last, size, min(size * _GROWTH, determinants), solver)
        (energy, lack), earlier = _lowest(last.states, temperature), _lowest(before, temperature)
        is_sinking = earlier[0] - energy > _SINKING * earlier[1]
        above = max(energy - _HOPE * lack - lowest, 0) / (temperature + FLOOR * h.shell.model.scale)
        goal = max(determinants * np.exp(-_WEIGHT_POWER * above), min(_LEAST_SIZE, determinants) * (above < _NO_WEIGHT))
        is_last = size * np.sqrt(_GROWTH) > goal
        turned = None if is_last or stays >= _MOST_STAYS else _turned(h, last)
        if turned is not None:
            h, last = turned, solver.round(turned, _carried_over(turned, last), last, None, size * last.sharing)
        if stays < _MOST_STAYS and (turned is not None or is_sinking):
            stays += 1
        elif is_last:
            usable = (states for states in smaller if states.share >= max(size / COARSER, least))
            coarse = next(usable, replace(last.states, share=size / _GROWTH))
            if _lowest(coarse, temperature)[1] > _UNLIKE * lack:
                coarse = replace(_pruned(h, last, solver), share=size / COARSER)
            return Grown(replace(last.states, share=size), coarse)
        else:
            size, smaller = size * _GROWTH, [smaller[-1], replace(last.states, share=size)]
    last = last._replace(leak=0.0)  # the basis is whole, so only its eigenstates can limit the accuracy
    whole = solver.round(h, last.states.determinants, last, last.block, 0).states
    return Grown(replace(whole, share=determinants), replace(whole, share=determinants / COARSER))


def _lowest(states: SectorStates, temperature: float) -> tuple[float, float]:
    """The free energy of the first state, and the size of its second-order term."""
    return states.free_energies(temperature)[0], -states.second_orders[0]


def _enlarged(h: SelectedHamiltonian, last: Round, size: float, following: float, solver: Diagonalizer) -> Round:
    """The heaviest determinants within the list and outside it."""
    old = last.states.determinants
    chosen = heaviest(np.append(row_weights(last.amplitudes), last.importances), int(size * last.sharing))
    kept, new = chosen[chosen < len(old)], chosen[chosen >= len(old)] - len(old)
    return solver.round(h, np.vstack([old[kept], last.outer[new]]), last, last.block[kept], following * last.sharing)


def _pruned(h: SelectedHamiltonian, last: Round, solver: Diagonalizer) -> SectorStates:
    kept = heaviest(row_weights(last.amplitudes), int(np.ceil(len(last.amplitudes) / COARSER)))
    return solver.round(h, last.states.determinants[kept], last, last.block[kept], len(last.amplitudes)).states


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
