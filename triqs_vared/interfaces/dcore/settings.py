"""What a run needs of DCore's input file, checked before DCore moves or overwrites any of its files."""

from __future__ import annotations

import ast
import configparser
import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from dcore.dmft_core import create_solver_params
from dcore.program_options import create_parser, parse_parameters

from ...driver.options import Options
from ...model.arrays import Array
from ...model.input.checks import positive_number, whole_number
from ...runtime.progress import logger

_NAME = "vared"
_SECTIONS = ("model", "system", "impurity_solver", "control", "mpi")
_SECTIONS_OF_TASK = {
    "loop": ("post", "post.anacont"),
    "spectrum": ("post", "post.anacont", "post.spectrum", "tool"),
    "bse": ("bse",),
}
"""As with DCore's own commands, a section that the task does not need may hold anything."""
_OF_DCORE = ("name", "basis_rotation")
_OF_SOLVE = tuple(field.name for field in dataclasses.fields(Options))
_OWN = ("eta", "vertex_n_bath")
_WITHOUT_EFFECT = ("n_cycles", "n_warmup_cycles", "length_cycle", "move_double", "exec_path", "timelimit")
"""What DCore's manual sets for TRIQS/cthyb and ALPS/cthyb, so that such a file needs only a new name."""
_WORDS = {"true": True, "false": False, "none": None, "inf": np.inf}


@dataclass(frozen=True)
class Settings:
    """``sections`` is the file as DCore reads it, and ``options`` are those for `solve`."""

    sections: Mapping[str, Mapping[str, Any]]
    options: Mapping[str, Any]
    eta: float | None = None
    vertex_n_bath: int | None = None

    @property
    def omega(self) -> Array:
        grid = self.sections["post.anacont"]
        return np.linspace(grid["omega_min"], grid["omega_max"], grid["Nomega"])

    def file(self, ending: str) -> Path:
        """One that is named after the model."""
        return Path(self.sections["model"]["seedname"] + ending)


def read_settings(paths: list[str], task: str) -> Settings:
    for path in paths:
        if not Path(path).is_file():
            raise FileNotFoundError(f"There is no input file {path!r}. Check its name and the current folder.")
    source = " and ".join(paths)
    sections = _read_sections(paths, source, task)
    name = sections["impurity_solver"]["name"]
    if _bare(name).lower() != _NAME:
        raise ValueError(
            f"The solver of {source} is {name!r}, so this one would not run. Set name = {_NAME} in [impurity_solver]."
        )
    try:
        return _with_options(sections)
    except (ValueError, TypeError) as error:
        raise ValueError(f"In [impurity_solver] of {source}: {error}") from None


def _read_sections(paths: list[str], source: str, task: str) -> dict[str, dict[str, Any]]:
    parser = create_parser([*_SECTIONS, *_SECTIONS_OF_TASK[task]])
    try:
        parser.read(paths)
        sections = parser.as_dict()
        parse_parameters(sections)
    except SystemExit as error:  # only for [tool] does DCore print the cause, and exit with a number
        cause = error.code if isinstance(error.code, str) else "the options of [tool] now belong in [post.*] sections."
        raise ValueError(f"DCore refuses {source}: {cause.removeprefix('ERROR: ')}") from None
    except (configparser.Error, ValueError) as error:
        raise ValueError(
            f"DCore cannot read {source}: {error}\nIt needs plain UTF-8 without a byte order mark, each option once "
            "and at the start of a line, and comments on lines of their own."
        ) from None
    return sections


def _with_options(sections: dict[str, dict[str, Any]]) -> Settings:
    """DCore would drop an option that has no {type}, and take "False" for true, so the values are read here."""
    values: dict[str, Any] = {}
    for key, text in sections["impurity_solver"].items():
        name = _option_name(key, text)
        if name in values:
            raise ValueError(f"{name} is given twice. Keep one of them.")
        values[name] = _value(text)
    if idle := [name for name in _WITHOUT_EFFECT if name in values]:
        logger.info("These options of Monte Carlo solvers have no effect here: %s", ", ".join(idle))
    options = {name: values[name] for name in _OF_SOLVE if name in values}
    Options(**options)
    eta, sites = values.get("eta"), values.get("vertex_n_bath")
    return Settings(
        sections,
        options,
        None if eta in (None, 0) else positive_number(eta, "eta"),
        None if sites is None else whole_number(sites, "vertex_n_bath", 0),
    )


def _option_name(key: str, text: str) -> str:
    name = re.sub(r"\s*\{.*\}$", "", key)
    known = (*_OF_SOLVE, *_OWN)
    if key not in _OF_DCORE and name not in (*known, *_WITHOUT_EFFECT):
        near = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name.lower(), known + _OF_DCORE, 1))
        raise ValueError(f"there is no option {key!r}.{near} The options are {', '.join(sorted(known))}.")
    try:
        create_solver_params({key: text})
    except (ValueError, TypeError, AttributeError):
        raise ValueError(
            f"DCore cannot convert {text!r} to the type of {key}. Leave the type out, as in {name} = {_bare(text)}."
        ) from None
    return name


def _bare(text: str) -> str:
    """Without a comment behind it, and without quotes."""
    return re.split(r"[#;]", text)[0].strip().strip("'\"")


def _value(text: str) -> Any:
    """A word, a number or a dict. Anything else stays text, which the option's own check then refuses."""
    text = _bare(text)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text
