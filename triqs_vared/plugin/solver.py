"""``Solver``, which stands in for ``triqs_cthyb.Solver``."""

import pickle
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from h5.formats import register_class
from triqs.operators import Operator

from ..driver.files import from_bytes, to_bytes
from ..driver.parallel import together
from ..driver.solve import solve
from ..model.problem import ImpurityProblem
from ..results.result import Result, impurity_density_matrix
from . import atom, blocks, encoding, options, spectra
from .compat import communicator, gf, logger, quiet_beyond_first_rank
from .operators import from_matrices, split_h_loc0
from .outputs import Request, bath, cthyb_outputs, empty_histograms
from .transforms import from_tau

FORMAT_VERSION = 1
_STORED_FUNCTIONS = ("G_iw", "Sigma_iw", "G_iw_raw", "Sigma_iw_raw", "G_tau", "G_l")
_STORED_VALUES = (
    *("h_loc", "h_loc0", "Delta_infty", "G_moments", "Sigma_moments", "Sigma_Hartree", "orbital_occupations"),
    *("average_order", "solve_status", "last_solve_parameters", "_eta"),
)
_LAZY = ("h_loc_diagonalization", "density_matrix", "O_tau", "G_w", "Sigma_w")


class Solver:
    """The variational exact-diagonalization solver, with the interface of ``triqs_cthyb.Solver``.

    Fill ``G0_iw``, call ``solve(h_int=...)``, and read ``G_iw`` and ``Sigma_iw``. ``doc/cthyb.md`` lists every option
    and attribute.

    Args:
        beta: Inverse temperature.
        gf_struct: Pairs of block name and size.
        n_iw: Number of positive Matsubara frequencies.
        n_tau: Number of imaginary times, at least ``2 * n_iw``.
        n_l: Number of Legendre coefficients.
        delta_interface: Take ``Delta_tau`` and ``h_loc0`` as the input, in place of ``G0_iw``.
        **defaults: Options of :func:`triqs_vared.solve`, such as ``n_bath``, for every ``solve`` that omits them.
    """

    _hdf5_format_ = "VarED_Solver"

    hybridisation_is_complex = local_hamiltonian_is_complex = True
    average_sign = 1.0
    auto_corr_time = 0.0
    # CTHYB's containers that nothing fills here.
    G_tau_accum = asymmetry_G_tau = None
    G2_tau = G2_iw = G2_iw_nfft = G2_iw_pp = G2_iw_pp_nfft = G2_iw_ph = G2_iw_ph_nfft = G2_iwll_pp = G2_iwll_ph = None

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        **defaults: Any,
    ) -> None:
        _check_meshes(beta, n_iw, n_tau, n_l)
        names = ["beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface", *options.OWN]
        options.check_names(defaults, [name for name in names if name != "start"], "Solver")
        self.beta, self.n_iw, self.n_tau, self.n_l = float(beta), int(n_iw), int(n_tau), int(n_l)
        self.gf_struct = blocks.read_structure(gf_struct)
        self.delta_interface = bool(delta_interface)
        self._defaults = defaults
        self._reported: set[str] = set()
        self._w_mesh: Any = None
        self._eta = spectra.read_eta(None, self.beta)

        self._G0_iw = blocks.zero_gf(self._iw_mesh, self.gf_struct, "G0_iw")
        self._Delta_tau = blocks.zero_gf(self._tau_mesh, self.gf_struct, "Delta_tau")
        self.G_iw = blocks.zero_gf(self._iw_mesh, self.gf_struct, "G_iw")
        self.Sigma_iw = blocks.zero_gf(self._iw_mesh, self.gf_struct, "Sigma_iw")

        self.result: Result | None = None
        self.G_iw_raw: Any = None
        self.Sigma_iw_raw: Any = None
        self.G_tau: Any = None
        self.G_l: Any = None
        self.h_loc = Operator()
        self.h_loc0 = Operator()
        self.Delta_infty: list[np.ndarray] | None = None
        self.G_moments: blocks.ByBlock | None = None
        self.Sigma_moments: blocks.ByBlock | None = None
        self.Sigma_Hartree: blocks.ByBlock | None = None
        self.orbital_occupations: blocks.ByBlock | None = None
        self.average_order: float | None = None
        self.solve_status: int | None = None
        self.perturbation_order: Any = None
        self.perturbation_order_total: Any = None
        self.performance_analysis: dict[str, Any] = {}
        self.last_solve_parameters: dict[str, Any] = {}

    # Input

    @property
    def G0_iw(self) -> Any:
        """The Weiss field. Fill it with ``<<``; assigning a BlockGf copies it."""
        if self.delta_interface:
            raise AttributeError("With delta_interface=True there is no G0_iw. Fill Delta_tau, and pass h_loc0.")
        return self._G0_iw

    @G0_iw.setter
    def G0_iw(self, value: Any) -> None:
        blocks.read_gf(value, self._iw_mesh, self.gf_struct, "G0_iw")
        self.G0_iw << value

    @property
    def Delta_tau(self) -> Any:
        """The hybridization: the input with ``delta_interface=True``, and otherwise derived from ``G0_iw``."""
        return self._Delta_tau

    @Delta_tau.setter
    def Delta_tau(self, value: Any) -> None:
        blocks.read_gf(value, self._tau_mesh, self.gf_struct, "Delta_tau")
        self._Delta_tau << value

    @property
    def _iw_mesh(self) -> Any:
        return gf.MeshImFreq(self.beta, "Fermion", self.n_iw)

    @property
    def _tau_mesh(self) -> Any:
        return gf.MeshImTime(self.beta, "Fermion", self.n_tau)

    # Solving

    def solve(self, **parameters: Any) -> None:
        """Solve the impurity problem, starting from the last call's cluster. Under MPI, every rank must call it.

        Takes ``h_int``, ``h_loc0`` with the Delta interface, the other options of CTHYB, and those of
        :func:`triqs_vared.solve`. If it raises, the solver is left as it was.
        """
        self._solve(parameters)

    def _solve(self, given: dict[str, Any], Delta_iw: blocks.ByBlock | None = None) -> None:
        comm = communicator()
        request = together(comm, lambda: self._read_request(given, Delta_iw))
        request = encoding.from_first_rank(comm, request)
        parameters = request.parameters
        self._report_options_without_effect(given)
        result = solve(request.problem, comm=comm, **options.core_options(parameters, request.problem, self.gf_struct))
        outputs = together(comm, lambda: cthyb_outputs(result, request, self.beta, self.n_iw, self.n_tau, self.n_l))
        outputs = encoding.from_first_rank(comm, outputs)

        # Scripts can tell which objects CTHYB overwrites, replaces or leaves alone, so do the same.
        if "Delta_tau" in outputs:
            self.Delta_tau = outputs.pop("Delta_tau")
        G_iw, Sigma_iw = outputs.pop("G_iw"), outputs.pop("Sigma_iw")
        if parameters["perform_post_proc"] and parameters["measure_G_tau"]:
            self.Sigma_iw = Sigma_iw
            try:
                blocks.read_gf(self.G_iw, self._iw_mesh, self.gf_struct, "G_iw")
                self.G_iw << G_iw
            except (TypeError, ValueError):  # the script has put something else there
                self.G_iw = G_iw
        self._forget(*_LAZY)
        vars(self).update(outputs, result=result)

    @quiet_beyond_first_rank()
    def _read_request(self, given: dict[str, Any], Delta_iw: blocks.ByBlock | None) -> Request:
        given = {"start": self.result, **self._defaults, **given}
        parameters = options.read_parameters(given, self.gf_struct, self.delta_interface)
        h_int = parameters["h_int"]
        if not self.delta_interface:
            G0_iw = blocks.positive_frequencies(self._arrays(self._G0_iw), "G0_iw")
            problem = ImpurityProblem.from_g0(beta=self.beta, G0_iw=G0_iw, h_int=h_int)
            return Request(problem, parameters, G0_iw=G0_iw)

        Delta_tau = None
        if Delta_iw is None:
            Delta_tau = blocks.hermitian_in_tau(self._arrays(self._Delta_tau), "Delta_tau")
            Delta_iw = {block: from_tau(delta, self.beta, self.n_iw) for block, delta in Delta_tau.items()}
        levels, rest = split_h_loc0(parameters["h_loc0"], self.gf_struct)
        if not rest.is_zero():
            h_int = [*h_int, *rest]
        problem = ImpurityProblem.from_delta(beta=self.beta, Delta_iw=Delta_iw, h_loc0=levels, h_int=h_int)
        return Request(problem, parameters, None, Delta_iw, Delta_tau, from_matrices(levels) + rest)

    def _arrays(self, function: Any) -> blocks.ByBlock:
        return {block: function[block].data for block, _ in self.gf_struct}

    @quiet_beyond_first_rank()
    def _report_options_without_effect(self, given: dict[str, Any]) -> None:
        new = sorted(set(given).intersection(options.WITHOUT_EFFECT) - self._reported)
        self._reported.update(new)
        if new:
            logger.info("These options of CTHYB have no effect here: %s", ", ".join(new))

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    # CTHYB's outputs that are computed when first read, on the rank that reads them

    @cached_property
    def h_loc_diagonalization(self) -> Any:
        """The AtomDiag of ``h_loc``, in whose eigenbasis ``density_matrix`` is given."""
        if self.result is None:
            return None
        Delta = {block: bath(self.result, block).tau(self.beta, 101) for block, _ in self.gf_struct}
        return atom.diagonalize(self.h_loc, self.gf_struct, Delta, self.last_solve_parameters)

    @cached_property
    @quiet_beyond_first_rank()
    def density_matrix(self) -> list[np.ndarray]:
        """The impurity's reduced density matrix, by subspace of ``h_loc_diagonalization``."""
        if self.result is None:
            return []
        return atom.density_matrix(impurity_density_matrix(self.result), self.h_loc_diagonalization)

    @cached_property
    @quiet_beyond_first_rank()
    def O_tau(self) -> Any:
        """⟨O₂(τ) O₁(0)⟩ for ``measure_O_tau=(O₁, O₂)``, or None without that option."""
        operators = self.last_solve_parameters.get("measure_O_tau")
        if self.result is None or operators is None:
            return None
        return spectra.correlator_in_tau(self.result, operators, self.beta, self.n_tau)

    @property
    def solve_parameters(self) -> dict[str, Any]:
        return self.last_solve_parameters

    @property
    def constr_parameters(self) -> dict[str, Any]:
        names = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
        return {name: getattr(self, name) for name in names} | self._defaults

    last_constr_parameters = constr_parameters

    # What CTHYB cannot give

    @property
    def error_estimate(self) -> float | None:
        """The estimated largest error of ``G_iw``."""
        return None if self.result is None else self.result.error_estimate

    @property
    @quiet_beyond_first_rank()
    def free_energy(self) -> float | None:
        """The variational free energy, less that of the uncoupled bath."""
        return None if self.result is None else self.result.free_energy

    def set_real_axis(self, mesh: Any = None, eta: float | None = None) -> None:
        """Give ``G_w`` and ``Sigma_w`` at ω + i ``eta`` for ω on a MeshReFreq. It needs no new ``solve``.

        By default the mesh covers the spectrum, and ``eta`` is π/β.
        """
        if mesh is not None and not isinstance(mesh, gf.MeshReFreq):
            raise TypeError(f"mesh must be a MeshReFreq, such as MeshReFreq(-5, 5, 1001), not {type(mesh).__name__}.")
        self._eta, self._w_mesh = spectra.read_eta(eta, self.beta), mesh
        self._forget("G_w", "Sigma_w")

    @cached_property
    def G_w(self) -> Any:
        """The retarded Green's function. See :meth:`set_real_axis`."""
        return self._on_real_axis("G_w")

    @cached_property
    def Sigma_w(self) -> Any:
        """The retarded self-energy. See :meth:`set_real_axis`."""
        return self._on_real_axis("Sigma_w")

    @quiet_beyond_first_rank()
    def _on_real_axis(self, name: str) -> Any:
        if self.result is None:
            return None
        mesh = spectra.default_real_mesh(self.result, self.beta) if self._w_mesh is None else self._w_mesh
        return blocks.block_gf(mesh, getattr(self.result, name)(spectra.real_frequencies(mesh), self._eta), name)

    @quiet_beyond_first_rank()
    def susceptibility(self, channel: Any, mesh: Any, eta: float | None = None) -> Any:
        """χ(iΩ) = ∫ exp(iΩτ) [⟨A(τ) B⟩ − ⟨A⟩⟨B⟩] dτ, or its continuation to ω + i ``eta``, as a scalar Gf.

        Args:
            channel: ``"spin"`` for A = B = S_z, ``"charge"`` for A = B = N, an Operator A = B, or a pair (A, B).
            mesh: A bosonic MeshImFreq, or a MeshReFreq.
            eta: The broadening on the real axis, π/β by default.
        """
        if self.result is None:
            raise RuntimeError("There is no susceptibility before the first solve. Call solve(h_int=...) first.")
        return spectra.susceptibility(self.result, self.gf_struct, self.beta, channel, mesh, eta)

    # Pickle and HDFArchive

    def __getstate__(self) -> bytes:
        return encoding.exact_pickle(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __reduce_to_dict__(self) -> dict[str, Any]:
        stored = {name: getattr(self, name) for name in _STORED_FUNCTIONS}
        stored |= {
            "format_version": FORMAT_VERSION,
            "constr_parameters": encoding.to_json(self.constr_parameters),
            "values": encoding.to_json({name: getattr(self, name) for name in _STORED_VALUES}),
            "G0_iw": None if self.delta_interface else self._G0_iw,
            "Delta_tau": self._Delta_tau,
            "w_mesh": self._w_mesh,
            "result": None if self.result is None else np.frombuffer(to_bytes(self.result), dtype=np.uint8),
        }
        return {name: value for name, value in stored.items() if value is not None}

    @classmethod
    def __factory_from_dict__(cls, key: str, stored: dict[str, Any]) -> "Solver":
        if stored.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"The solver {key!r} is stored in format {stored.get('format_version')}, and this triqs_vared reads "
                f"format {FORMAT_VERSION}. Upgrade triqs_vared."
            )
        solver = cls(**encoding.from_json(stored["constr_parameters"]))
        values = encoding.from_json(stored["values"])
        vars(solver).update({name: values[name] for name in _STORED_VALUES})
        vars(solver).update({name: stored.get(name) for name in _STORED_FUNCTIONS})
        if not solver.delta_interface:
            solver.G0_iw = stored["G0_iw"]
        solver.Delta_tau = stored["Delta_tau"]
        solver._w_mesh = stored.get("w_mesh")
        if "result" in stored:
            solver.result = from_bytes(stored["result"].tobytes())
            wanted = solver.last_solve_parameters["measure_pert_order"]
            vars(solver).update(empty_histograms([block for block, _ in solver.gf_struct], wanted))
        return solver

    def __repr__(self) -> str:
        state = "not solved yet" if self.result is None else "solved"
        return f"<triqs_vared.Solver: beta={self.beta}, gf_struct={self.gf_struct}, {state}>"


def _check_meshes(beta: Any, n_iw: Any, n_tau: Any, n_l: Any) -> None:
    if not isinstance(beta, Real):
        raise TypeError(f"beta must be a real number, not {beta!r}.")
    if not 0 < float(beta) < np.inf:
        raise ValueError(f"beta is {beta}. Give a positive, finite inverse temperature.")
    for name, value in {"n_iw": n_iw, "n_tau": n_tau, "n_l": n_l}.items():
        if not isinstance(value, Integral):
            raise TypeError(f"{name} must be an integer, not {value!r}.")
        if int(value) < 1:
            raise ValueError(f"{name} is {value}. Give a positive number of mesh points.")
    if n_tau < 2 * n_iw:
        raise ValueError(f"n_tau = {n_tau} cannot resolve n_iw = {n_iw} frequencies. Raise it to {2 * n_iw} or more.")


register_class(Solver)
