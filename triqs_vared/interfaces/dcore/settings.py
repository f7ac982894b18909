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
from .other_solvers import is_of_another_solver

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
_OURS = (*_OF_SOLVE, "eta", "vertex_n_bath")
_WORDS = {"true": True, "false": False, "none": None, "inf": np.inf}
_NO_TIME_LIMIT = -1
"""What TRIQS/cthyb takes for that as its max_time."""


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
    if task == "loop":  # DCore's own loop does not read [post], and this one needs only dir_post
        parser.allow_undefined_options("post")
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
    """DCore would drop an option that has no {type}, so the section is read here."""
    values: dict[str, Any] = {}
    idle = []
    for key, text in sections["impurity_solver"].items():
        if key in _OF_DCORE:
            continue
        name = _option_name(key)
        value = _value(text) if name == key else _typed_value(key, name, text)
        if name not in _OURS:
            idle.append(name)
        elif name in values:
            raise ValueError(f"{name} is given twice. Keep one of them.")
        else:
            values[name] = value
    if values.get("max_time") == _NO_TIME_LIMIT:
        del values["max_time"]
    options = {name: values[name] for name in _OF_SOLVE if name in values}
    n_bath = Options(**options).n_bath
    if idle:
        logger.info("These options of other solvers have no effect here: %s", ", ".join(idle))
    if isinstance(n_bath, int):
        logger.info(
            "n_bath = %d counts the bath sites of each orbital. For pomerol, HPhi and scipy/sparse it counts those of "
            "the whole shell.",
            n_bath,
        )
    eta, sites = values.get("eta"), values.get("vertex_n_bath")
    return Settings(
        sections,
        options,
        None if eta in (None, 0) else positive_number(eta, "eta"),
        None if sites is None else whole_number(sites, "vertex_n_bath", 0),
    )


def _option_name(key: str) -> str:
    name = re.sub(r"\s*\{.*\}$", "", key)
    if name not in _OURS and not is_of_another_solver(name):
        near = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name.lower(), _OURS + _OF_DCORE, 1))
        raise ValueError(f"there is no option {key!r}.{near} The options are {', '.join(sorted(_OURS))}.")
    return name


def _typed_value(key: str, name: str, text: str) -> Any:
    """As DCore converts ``name{type}``, except that it takes "False" for true, and keeps a comment in a string."""
    try:
        (value,) = create_solver_params({key: text}).values()
    except (ValueError, TypeError, AttributeError):
        raise ValueError(
            f"DCore cannot convert {text!r} to the type of {key}. Leave the type out, as in {name} = {_bare(text)}."
        ) from None
    if isinstance(value, bool):
        return configparser.ConfigParser.BOOLEAN_STATES.get(_bare(text).lower(), _value(text))
    return _value(text) if isinstance(value, str) else value


def _bare(text: str) -> str:
    """Without a comment behind it, and without quotes."""
    return re.split(r"[#;]", text)[0].strip().strip("'\"")


def _value(text: str) -> Any:
    """A word, a number or a dict. Anything else stays text, which the option's own check then refuses."""
    text = _bare(text)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return int(text) if text.isdecimal() else ast.literal_eval(text)  # Python refuses 03
    except (ValueError, SyntaxError, TypeError):
        return text
