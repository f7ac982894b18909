"""The options of ``Solver.solve``: CTHYB's, with its defaults, and this solver's own."""

import inspect
from collections.abc import Iterable, Mapping
from copy import deepcopy
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from triqs.operators import Operator

from ...driver.solve import solve
from ...model.triqs_operator import from_terms
from . import retarded
from .functions.blocks import Structure
from .operators import charge, check_operator
from .two_particle import G2_OUTPUTS

# AtomDiag is dense: it takes 0.03 s for 8 fermionic modes, and 1.6 s for 12.
ATOM_DIAG_MAX_MODES = 8

# CTHYB's options that mean the same here.
HONOURED: Mapping[str, Any] = {
    "h_int": None,
    "h_loc0": None,
    "max_time": -1,
    "loc_n_min": 0,
    "loc_n_max": 2**31 - 1,
    "measure_G_tau": True,
    "measure_G_l": False,
    "measure_O_tau": None,
    "measure_density_matrix": False,
    "measure_densities": False,
    "measure_F_tau": False,
    "measure_F_tau_worm": False,
    "measure_F_tau_partition": False,
    "measure_F_l_worm": False,
    "measure_F_l_partition": False,
    **{f"measure_{name}": False for name in G2_OUTPUTS},
    "measure_G2_block_order": "AABB",
    "measure_G2_blocks": set(),
    "measure_G2_n_bosonic": 30,
    "measure_G2_n_fermionic": 30,
    "partition_method": "autopartition",
    "quantum_numbers": [],
    "perform_post_proc": True,
}

# Those that steer the Monte Carlo walk, make it cheaper, or repair its noise.
WITHOUT_EFFECT: Mapping[str, Any] = {
    "n_cycles": 0,
    "length_cycle": 50,
    "n_warmup_cycles": 5000,
    "max_length_cycle": 5000,
    "max_warmup_cycles": 100000,
    "target_auto_corr_time": 2.0,
    "continue_after_ncycles_done": True,
    "initial_configuration": None,
    "worm_eta": 1.0,
    "worm_prob": 0.3,
    "measure_F_partition_stride": 1,
    "random_seed": 34788,
    "random_name": "",
    "verbosity": 3,
    "move_shift": True,
    "move_double": True,
    "move_global": {},
    "move_global_prob": 0.05,
    "proposal_prob": {},
    "use_trace_estimator": False,
    "use_norm_as_weight": False,
    "measure_pert_order": False,
    "measure_O_tau_min_ins": 10,
    "performance_analysis": False,
    "imag_threshold": 1e-13,
    "off_diag_threshold": 0.0,
    "det_init_size": 100,
    "det_n_operations_before_check": 100,
    "det_precision_warning": 1e-8,
    "det_precision_error": 1e-5,
    "det_singular_threshold": -1.0,
    "perform_tail_fit": False,
    "fit_max_moment": None,
    "fit_known_moments": None,
    "fit_min_n": None,
    "fit_max_n": None,
    "fit_min_w": None,
    "fit_max_w": None,
    "measure_G2_n_tau": 10,
    "measure_G2_n_l": 20,
    "measure_G2_iwll_nfft_buf_size": 100,
    "nfft_buf_sizes": {},
}

# Measurements that are refused when switched on.
NOT_OFFERED: Mapping[str, Any] = {f"measure_G2_{kind}": False for kind in ("tau", "iwll_pp", "iwll_ph")}

CTHYB: Mapping[str, Any] = {**HONOURED, **WITHOUT_EFFECT, **NOT_OFFERED}

OLD_SPELLINGS: Mapping[str, str] = {"measure_g_tau": "measure_G_tau", "measure_g_l": "measure_G_l"}

# The solver supplies the problem and the communicator itself, and the options that CTHYB has too follow its defaults.
OWN: Mapping[str, Any] = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("problem", "comm", *HONOURED)
}


def check_names(given: Iterable[str], known: Iterable[str], where: str) -> None:
    by_lower_case = {name.lower(): name for name in known}
    for name in given:
        if name in retarded.OPTIONS:
            raise ValueError(retarded.refusal(name))
        if name not in by_lower_case.values():
            (nearest,) = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0)
            raise ValueError(f"{where} has no option {name!r}. Did you mean {by_lower_case[nearest]!r}?")


def read_parameters(given: Mapping[str, Any], structure: Structure, delta_interface: bool) -> dict[str, Any]:
    """Every option with the value it has in this call. Those of :func:`triqs_vared.solve` are checked there."""
    parameters = deepcopy({**CTHYB, **OWN})
    given = {OLD_SPELLINGS.get(name, name): value for name, value in given.items()}
    check_names(given, parameters, "solve")
    parameters.update(given)

    for name in NOT_OFFERED:
        if parameters[name]:
            raise ValueError(
                f"{name}: this solver does not offer G2 in imaginary time or Legendre polynomials. Use "
                "measure_G2_iw_ph, measure_G2_iw_pp or measure_G2_iw, which have no noise to filter."
            )
    if parameters["h_int"] is None:
        raise ValueError("solve needs h_int, the interaction. Pass Operator() if there is none.")
    if delta_interface and parameters["h_loc0"] is None:
        raise ValueError("With delta_interface=True, solve needs h_loc0, the one-body part of the local Hamiltonian.")
    if not delta_interface and parameters["h_loc0"] is not None:
        raise ValueError("h_loc0 is given, but G0_iw already contains it. Leave it out, or use delta_interface=True.")
    if not (parameters["max_time"] is None or isinstance(parameters["max_time"], Real)):
        raise TypeError(f"max_time must be a number of seconds, or -1 for no limit, not {parameters['max_time']!r}.")
    _check_measurements(parameters, structure)
    for name in ("h_int", "h_loc0"):
        if isinstance(parameters[name], Operator):
            parameters[name] = from_terms(parameters[name])  # a later += in the script must not reach the record
    return parameters


def _check_measurements(parameters: dict[str, Any], structure: Structure) -> None:
    pair = parameters["measure_O_tau"]
    if pair is not None:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError("measure_O_tau must be a pair of Operators, such as (Sz, Sz).")
        for operator in pair:
            check_operator(operator, structure, "measure_O_tau")
        parameters["measure_O_tau"] = tuple(from_terms(operator) for operator in pair)
    methods = ("autopartition", "quantum_numbers", "none")
    if parameters["partition_method"] not in methods:
        raise ValueError(f"partition_method is {parameters['partition_method']!r}. Choose one of {methods}.")
    if parameters["partition_method"] == "quantum_numbers":
        if not parameters["quantum_numbers"]:
            raise ValueError("partition_method='quantum_numbers' needs a list of Operators in quantum_numbers.")
        for operator in parameters["quantum_numbers"]:
            check_operator(operator, structure, "quantum_numbers")
            if not (operator * charge(structure) - charge(structure) * operator).is_zero():
                raise ValueError("quantum_numbers changes the particle number. Give each term as many c as c_dag.")
        parameters["quantum_numbers"] = [from_terms(operator) for operator in parameters["quantum_numbers"]]


def core_options(parameters: Mapping[str, Any], structure: Structure) -> dict[str, Any]:
    """The keyword arguments for :func:`triqs_vared.solve`."""
    options = {name: parameters[name] for name in OWN}
    max_time = parameters["max_time"]
    options["max_time"] = None if max_time is None or max_time <= 0 else max_time
    for name in ("loc_n_min", "loc_n_max"):
        is_default = isinstance(parameters[name], Integral) and parameters[name] == HONOURED[name]
        options[name] = None if is_default else parameters[name]
    if isinstance(options["engine"], str) and options["engine"] == "auto":
        n_bath, size = options["n_bath"], sum(size for _, size in structure)
        is_small = isinstance(n_bath, Integral) and size * (1 + int(n_bath)) <= ATOM_DIAG_MAX_MODES
        stays_small = is_small and options["tolerance"] is None  # a tolerance adds sites to n_bath
        is_complete = options["loc_n_min"] is None and options["loc_n_max"] is None and not options["excitations"]
        options["engine"] = "atom_diag" if stays_small and is_complete else "native"
    return options
