"""The plain, slow twin of the selected basis's kernels. A state is a dict from Python integers to amplitudes."""

from collections import defaultdict

import numpy as np


def integers(determinants):
    return [int.from_bytes(row.tobytes(), "little") for row in determinants]


def terms_of(h):
    """A `SelectedHamiltonian` as (coefficient, [(creates, mode), ...]), with the zero of energy that it uses."""
    terms = [(-h.origin, [])]
    for modes, orbitals in zip(h.shell.modes, h.orbitals, strict=True):
        for (i, j), value in np.ndenumerate(orbitals.hamiltonian()):
            terms.append((value, [(True, int(modes[i])), (False, int(modes[j]))]))
    return terms + interaction_of(h.shell.model)


def interaction_of(model):
    return [
        (model.two_body[i, j, k, l], [(True, i), (True, j), (False, l), (False, k)])
        for i, j, k, l in np.argwhere(model.two_body).tolist()
        if i < j and k < l
    ]


def applied(terms, state):
    image = defaultdict(complex)
    for coefficient, factors in terms:
        for bits, amplitude in state.items():
            for creates, mode in reversed(factors):
                if (bits >> mode) & 1 == creates:
                    break
                amplitude *= (-1) ** (bits & ((1 << mode) - 1)).bit_count()
                bits ^= 1 << mode
            else:
                image[bits] += coefficient * amplitude
    return image


def matrix(terms, basis):
    images = [applied(terms, {bits: 1.0}) for bits in basis]
    return np.array([[image.get(bits, 0) for image in images] for bits in basis])
