"""The names under which other solvers take a retarded interaction. This one has none, and refuses them."""

from typing import Any

FUNCTIONS = ("D0_iw", "D0_tau", "Jperp_iw", "Jperp_tau")
OPTIONS = (*FUNCTIONS, "use_D", "use_Jperp", "n_tau_bosonic")


def refusal(name: str) -> str:
    return (
        f"{name} belongs to a retarded interaction, which this solver does not have. Leave it out and put a static "
        "interaction, such as U(ω = 0), into h_int, or use CT-SEG or CT-INT."
    )


def refuse_attributes(kind: type) -> None:
    """Give a solver's class the `FUNCTIONS`, which can be neither filled with ``<<`` nor assigned, except for None."""
    for name in FUNCTIONS:
        setattr(kind, name, _Refused(name))


class _Refused:
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, solver: Any, kind: type | None = None) -> Any:
        if solver is None:
            return self
        raise AttributeError(refusal(self.name))

    def __set__(self, solver: Any, value: Any) -> None:
        if value is not None:
            raise ValueError(refusal(self.name))
