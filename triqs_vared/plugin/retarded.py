"""The names under which other solvers take a retarded interaction. This one has none, and refuses them."""

from typing import Any

FUNCTIONS = ("D0_iw", "D0_tau", "Jperp_iw", "Jperp_tau")
OPTIONS = (*FUNCTIONS, "use_D", "use_Jperp", "n_tau_bosonic")


def refusal(name: str) -> str:
    return (
        f"{name} belongs to a retarded interaction, which this solver does not have. Leave it out and put a static "
        "interaction, such as U(ω = 0), into h_int, or use CT-SEG or CT-INT."
    )


def refused_attribute(name: str) -> Any:
    """An attribute of the solver that can be neither filled with ``<<`` nor assigned, except for None."""

    def read(solver: Any) -> None:
        raise AttributeError(refusal(name))

    def assign(solver: Any, value: Any) -> None:
        if value is not None:
            raise ValueError(refusal(name))

    return property(read, assign)
