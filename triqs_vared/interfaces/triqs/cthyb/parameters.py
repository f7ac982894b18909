"""Records of options. CTHYB 3 has dicts and CTHYB 4 has objects with attributes; these are both."""

from copy import deepcopy
from typing import Any

from .. import options

CONSTRUCTOR = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
DEFAULTS = tuple(name for name in options.OWN if name != "start")
"""The options of ``solve`` that the constructor takes too."""


class Parameters(dict[str, Any]):
    """A dict whose items are attributes too."""

    __slots__ = ()
    _hdf5_format_ = "Dict"

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"{type(self).__name__} has no option {name!r}.")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *self]

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return dict(self)

    def __reduce_to_dict__(self) -> dict[str, Any]:
        """HDFArchive takes no subclass of dict as it is."""
        return dict(self)


class ConstrParametersT(Parameters):
    """The arguments of ``SolverCore`` as one value. They are those of ``Solver``, but ``n_l`` defaults to 50."""

    __slots__ = ()

    def __init__(self, *, beta: float, gf_struct: Any, **others: Any) -> None:
        options.check_names(others, CONSTRUCTOR + DEFAULTS, "ConstrParametersT")
        super().__init__(beta=beta, gf_struct=gf_struct, n_iw=1025, n_tau=10001, n_l=50, delta_interface=False)
        self.update(others)


class SolveParametersT(Parameters):
    """The options of ``solve`` as one value. Those of CTHYB that are left out have their defaults."""

    __slots__ = ()

    def __init__(self, **given: Any) -> None:
        given = {options.OLD_SPELLINGS.get(name, name): value for name, value in given.items()}
        options.check_names(given, [*options.CTHYB, *options.OWN], "SolveParametersT")
        super().__init__(deepcopy(dict(options.CTHYB)), **given)
