"""The refusal of an impurity whose Fock space no method can hold."""

from __future__ import annotations

from math import comb

from ..bath.build import model_without_bath
from ..model.problem import ProblemData
from ..model.symmetry.discrete import LARGEST_SHELL
from .division import interacting_sizes
from .options import Options

_MEAN_FIELD = 'method="rhf" or "uhf"'


def check_size(problem: ProblemData, options: Options) -> None:
    """For `solve`, which divides the problem. It needs only the symmetry, so it comes before any fit."""
    if options.is_mean_field or problem.structure.size <= LARGEST_SHELL:
        return
    if options.charges(problem.structure.size):
        check_undivided(problem, "a range of charges", f"Leave out loc_n_min and loc_n_max, or use {_MEAN_FIELD}")
    model = model_without_bath(problem, options.symmetrize)
    if (size := max(interacting_sizes(model, options), default=0)) <= LARGEST_SHELL:
        return
    if (least := max(interacting_sizes(model, Options()))) > LARGEST_SHELL:
        raise ValueError(
            f"h_int acts on {least} spin-orbitals that it or the hybridization joins into one part, and a part may "
            f"have {LARGEST_SHELL} at most, as an f shell has. Keep h_int on fewer orbitals, or use {_MEAN_FIELD}."
        )
    names = {
        'method="fit"': options.method == "fit",
        'ansatz="paper"': options.ansatz == "paper",
        "n_bath": isinstance(options.n_bath, int),
        "excitations": bool(options.excitations),
    }
    given = " and ".join(name for name, applies in names.items() if applies)
    raise ValueError(
        f"With {given}, the orbitals without interaction stay in the cluster. That gives a part of {size} "
        f"spin-orbitals, and a part may have {LARGEST_SHELL} at most. Leave out {given}."
    )


def check_density_matrix(size: int, elements: int | None = None) -> None:
    """On that many spin-orbitals, with or without interaction. By default it links all states of equal charge."""
    if (elements or comb(2 * size, size)) > comb(2 * LARGEST_SHELL, LARGEST_SHELL):
        raise ValueError(
            f"This quantity needs the many-body density matrix of {size} spin-orbitals, and there is room for that of "
            f"{LARGEST_SHELL}. Use density, or expectation for one- and two-body operators such as N and N²."
        )


def check_undivided(problem: ProblemData, what: str, remedy: str) -> None:
    if (size := problem.structure.size) > LARGEST_SHELL:
        raise ValueError(
            f"problem has {size} spin-orbitals, but {what} puts all of them into one cluster, which may have "
            f"{LARGEST_SHELL} at most. {remedy}."
        )
