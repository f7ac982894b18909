"""A solver as the entries of a group in an HDFArchive. doc/reference/files.md describes the format.

A change to the entries raises `FORMAT_VERSION`, and comes with a migration here and a new file in tests/formats.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from h5 import HDFArchiveGroup
from triqs.operators import Operator

from ....driver.results import from_bytes, to_bytes
from ....files.checksums import value_checksum
from ....files.hdf5 import Entries, Unreadable, unless_reader_is_broken
from ....model.triqs_operator import from_terms
from ..cthyb.parameters import CONSTRUCTOR, Parameters, SolveParametersT
from ..cthyb.walk import empty_histograms
from ..functions.blocks import Structure, read_structure
from ..labels import Labels
from ..outputs import F_OUTPUTS
from ..two_particle import G2_OUTPUTS
from .encoding import defining_parts, from_json, to_json

FORMAT_VERSION = 3
"""It differs from 2 in that ``eta`` may be missing."""

_FUNCTIONS = ("G0_iw", "Delta_tau", "G_iw", "Sigma_iw", "G_iw_raw", "Sigma_iw_raw", "G_tau", "G_l", *F_OUTPUTS)
_TWO_PARTICLE = (*G2_OUTPUTS, "G2_error_estimate")
_BY_BLOCK = ("G_moments", "Sigma_moments", "Sigma_Hartree", "orbital_occupations")
_OPERATORS = ("h_loc", "h_loc0")
_NUMBERS = ("average_order", "solve_status")
ATTRIBUTES = (
    *_FUNCTIONS,
    *_BY_BLOCK,
    *_OPERATORS,
    *_NUMBERS,
    *_TWO_PARTICLE,
    "Delta_infty",
    "last_solve_parameters",
    "result",
)


@dataclass(frozen=True)
class Contents:
    """All that defines a solver: the constructor's arguments, the `ATTRIBUTES` by name, and the real axis."""

    arguments: dict[str, Any]
    labels: Labels
    attributes: dict[str, Any]
    w_mesh: Any
    eta: Any


def pack(contents: Contents) -> dict[str, Any]:
    arguments, attributes = contents.arguments, contents.attributes
    structure = arguments["gf_struct"]
    names = [block for block, _ in structure]
    entries = {name: arguments[name] for name in ("beta", "n_iw", "n_tau", "n_l")}
    entries |= {name: attributes[name] for name in (*_FUNCTIONS, *_BY_BLOCK, *_NUMBERS, *_TWO_PARTICLE)}
    entries |= {name: _operator_table(attributes[name], structure) for name in _OPERATORS}
    entries |= {"block_names": names, "block_sizes": np.array([size for _, size in structure])}
    entries |= {"delta_interface": int(arguments["delta_interface"]), "w_mesh": contents.w_mesh, "eta": contents.eta}
    if attributes["Delta_infty"] is not None:
        entries["Delta_infty"] = dict(zip(names, attributes["Delta_infty"], strict=True))
    if attributes["result"] is not None:
        entries["result"] = np.frombuffer(to_bytes(attributes["result"]), dtype=np.uint8)

    last = dict(attributes["last_solve_parameters"])
    if isinstance(last.get("h_int"), Operator):
        entries["h_int"] = _operator_table(last.pop("h_int"), structure)
    defaults = {name: value for name, value in arguments.items() if name not in CONSTRUCTOR}
    entries["options"] = to_json({"defaults": defaults, "labels": contents.labels, "last_solve": last})

    entries = {name: value for name, value in entries.items() if value is not None}
    sums = {}
    for name, value in entries.items():
        try:
            sums[name] = value_checksum(value, defining_parts)
        except TypeError as error:
            raise TypeError(f"The solver's {name} cannot be stored: {error}. Put back one, or None.") from None
    return entries | {"format_version": FORMAT_VERSION, "checksums": json.dumps(sums)}


def unpack(key: str, stored: Mapping[str, Any]) -> Contents:
    """Damage raises `Unreadable`."""
    stored = Entries(stored)
    version = stored["format_version"]
    if not isinstance(version, Integral) or int(version) < 1:
        raise Unreadable(f"format_version is {version!r}")
    if int(version) > FORMAT_VERSION:
        raise ValueError(
            f"The solver {key!r} is stored in format {version}, and this triqs_vared reads up to format "
            f"{FORMAT_VERSION}. Upgrade triqs_vared. If no newer release wrote the file, it is damaged."
        )
    if version == 2:
        _require(stored, ["eta"])
    return _from_format_1(stored) if version == 1 else _from_format_2(_verified(stored))


@contextmanager
def refusing_damage(key: str, read_sound_sample: Callable[[], object]) -> Iterator[None]:
    """Explain `Unreadable` to the user. Any other error is not the file's, and passes as it is."""
    try:
        with unless_reader_is_broken(read_sound_sample):
            yield
    except Unreadable as error:
        raise ValueError(
            f"The solver {key!r} in the archive is damaged or not self-contained: {error}. Restore the file from a "
            f"copy, or solve again. Entries that are intact can be read one by one, such as archive['{key}/G_iw']."
        ) from error


def _require(stored: Mapping[str, Any], names: list[str]) -> None:
    for name in names:
        if name not in stored:
            raise Unreadable(f"the entry {name!r} is missing")


def _parsed(stored: Mapping[str, Any], name: str, parse: Callable[[str], Any]) -> Entries:
    """An entry that holds a dict as JSON, and that no checksum covers."""
    try:
        value = parse(stored[name]) if isinstance(stored[name], str) else None
    except json.JSONDecodeError:
        value = None
    if not isinstance(value, dict):
        raise Unreadable(f"{name} is garbled")
    return Entries(value)


def _verified(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that have a checksum. Others were added later, and are no part of the solver."""
    sums = _parsed(stored, "checksums", json.loads)
    for name, expected in sums.items():
        if isinstance(stored[name], HDFArchiveGroup) or value_checksum(stored[name], defining_parts) != expected:
            raise Unreadable(f"{name} does not match its checksum")
    if unlisted := [name for name in stored if name in (*ATTRIBUTES, "h_int", "w_mesh", "eta") and name not in sums]:
        raise Unreadable(f"{unlisted[0]} has no checksum")
    return {name: stored[name] for name in sums}


def _from_format_2(stored: Mapping[str, Any]) -> Contents:
    names, options = stored["block_names"], from_json(stored["options"])
    structure = read_structure(zip(names, stored["block_sizes"], strict=True))
    arguments = {name: stored[name] for name in CONSTRUCTOR if name != "gf_struct"}
    arguments |= {"gf_struct": structure, **options["defaults"]}
    attributes = {name: stored.get(name) for name in ATTRIBUTES}
    attributes |= {name: _operator(stored[name], structure) for name in _OPERATORS}
    attributes |= {name: {block: stored[name][block] for block in names} for name in _BY_BLOCK if name in stored}
    if "Delta_infty" in stored:
        attributes["Delta_infty"] = [stored["Delta_infty"][block] for block in names]
    last = options["last_solve"] | ({"h_int": _operator(stored["h_int"], structure)} if "h_int" in stored else {})
    attributes |= _of_last_solve(last, stored, names)
    return Contents(arguments, options["labels"], attributes, stored.get("w_mesh"), stored.get("eta"))


def _from_format_1(stored: Mapping[str, Any]) -> Contents:
    """It has all but the functions in two JSON strings, and no checksums."""
    arguments, values = _parsed(stored, "constr_parameters", from_json), _parsed(stored, "values", from_json)
    required = ["Delta_tau", "G_iw", "Sigma_iw", *([] if arguments["delta_interface"] else ["G0_iw"])]
    _require(stored, [*required, *(["result"] if values["last_solve_parameters"] else [])])
    attributes = {name: stored.get(name) for name in _FUNCTIONS}
    attributes |= {name: values[name] for name in (*_BY_BLOCK, *_OPERATORS, *_NUMBERS, "Delta_infty")}
    attributes |= _of_last_solve(values["last_solve_parameters"], stored, [b for b, _ in arguments["gf_struct"]])
    return Contents(dict(arguments), {}, attributes, stored.get("w_mesh"), values["_eta"])


def _of_last_solve(last: Mapping[str, Any], stored: Mapping[str, Any], blocks: list[str]) -> dict[str, Any]:
    parameters = SolveParametersT(**last) if last else Parameters()
    return {
        "last_solve_parameters": parameters,
        "result": from_bytes(stored["result"].tobytes()) if "result" in stored else None,
        **empty_histograms(blocks, parameters.get("measure_pert_order", False)),
    }


def _operator_table(operator: Operator, structure: Structure) -> dict[str, np.ndarray]:
    """A row of ``factors`` is a product: +p creates spin-orbital p, counted from 1, −p annihilates it, 0 is padding."""
    number = {mode: p for p, mode in enumerate(_modes(structure), 1)}
    terms = list(operator) or [([], 0.0)]
    factors = np.zeros((len(terms), max(1, *(len(monomial) for monomial, _ in terms))), dtype=np.int64)
    for row, (monomial, _) in zip(factors, terms, strict=True):
        row[: len(monomial)] = [number[tuple(mode)] * (1 if creates else -1) for creates, mode in monomial]
    return {"factors": factors, "coefficients": np.array([coefficient for _, coefficient in terms], dtype=complex)}


def _operator(table: Mapping[str, np.ndarray], structure: Structure) -> Operator:
    modes = _modes(structure)
    monomials = ([(p > 0, modes[abs(p) - 1]) for p in row if p] for row in table["factors"])
    return from_terms(zip(monomials, table["coefficients"], strict=True))


def _modes(structure: Structure) -> list[tuple[str, int]]:
    return [(block, i) for block, size in structure for i in range(size)]
