"""``Solver``, which stands in for ``triqs_cthyb.Solver``."""

import pickle
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from h5 import HDFArchive
from h5.formats import register_class
from triqs.operators import Operator

from ...model.core_level import CoreLevel
from ...model.input.real_axis import is_real_mesh, mesh_points
from ...results.correlation import Correlation
from ...results.result import Result, contents, impurity_density_matrix
from . import options, retarded
from .compat import gf, quiet_beyond_first_rank
from .cthyb import atom
from .cthyb.parameters import CONSTRUCTOR, DEFAULTS, ConstrParametersT, Parameters
from .cthyb.walk import Configuration
from .functions import blocks, spectra
from .labels import Labels, check_labels, read_labels
from .request import OPERATOR_OPTIONS
from .run import report_options_without_effect, solve_into
from .storage import archive, encoding
from .storage.archive import FORMAT_VERSION as FORMAT_VERSION
from .storage.safe_reading import read_group

_LAZY = ("h_loc_diagonalization", "density_matrix", "_O_correlation", "O_tau", "G_w", "Sigma_w")


class Solver:
    """The variational exact-diagonalization solver, with the interface of ``triqs_cthyb.Solver``.

    Fill ``G0_iw``, call ``solve(h_int=...)``, and read ``G_iw`` and ``Sigma_iw``. ``doc/reference/cthyb.md`` lists
    every option and attribute. A retarded interaction, in `D0_iw`, `D0_tau`, `Jperp_iw` or `Jperp_tau`, is refused.

    Args:
        beta: Inverse temperature.
        gf_struct: Pairs of block name and size.
        n_iw: Number of positive Matsubara frequencies.
        n_tau: Number of imaginary times, at least ``2 * n_iw``.
        n_l: Number of Legendre coefficients.
        delta_interface: Take ``Delta_tau`` and ``h_loc0`` as the input, in place of ``G0_iw``.
        hybridisation_is_complex: No effect: complex input is always taken.
        local_hamiltonian_is_complex: The same.
        **defaults: Options of :func:`triqs_vared.solve`, such as ``n_bath``, for every ``solve`` that omits them.
    """

    _hdf5_format_ = "VarED_Solver"

    hybridisation_is_complex = local_hamiltonian_is_complex = True
    # The statistics of CTHYB's walk, which does not take place.
    average_sign_worm = 1.0
    average_sign_error = auto_corr_time = 0.0
    auto_corr_time_converged = True
    length_cycle_used = warmup_cycles_done = 0
    average_order_error = np.nan
    # Filled by a solve that asks for them.
    F_tau = F_tau_partition = F_l_worm = F_l_partition = None
    G2_iw = G2_iw_nfft = G2_iw_pp = G2_iw_pp_nfft = G2_iw_ph = G2_iw_ph_nfft = G2_error_estimate = None
    # CTHYB's containers that nothing fills here.
    G_tau_accum = asymmetry_G_tau = F_tau_accum = F_tau_partition_accum = None
    G2_tau = G2_iwll_pp = G2_iwll_ph = None

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        hybridisation_is_complex: bool = True,
        local_hamiltonian_is_complex: bool = True,
        **defaults: Any,
    ) -> None:
        _check_meshes(beta, n_iw, n_tau, n_l)
        names = (*CONSTRUCTOR, "hybridisation_is_complex", "local_hamiltonian_is_complex", *DEFAULTS)
        options.check_names(defaults, names, "Solver")
        self.beta, self.n_iw, self.n_tau, self.n_l = float(beta), int(n_iw), int(n_tau), int(n_l)
        pairs = blocks.read_pairs(gf_struct)
        self.gf_struct = blocks.read_structure(pairs)
        self._labels: Labels = read_labels(pairs)
        self.delta_interface = bool(delta_interface)
        self._defaults = defaults
        self._reported: set[str] = set()
        self._w_mesh: Any = None
        self._eta: Any = None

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
        self.last_solve_parameters = Parameters()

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

    def solve(self, parameters: Mapping[str, Any] | None = None, /, **keywords: Any) -> None:
        """Solve the impurity problem, starting from the last call's result. Under MPI, every rank must call it.

        Takes ``h_int``, ``h_loc0`` with the Delta interface, the other options of CTHYB, and those of
        :func:`triqs_vared.solve`, as keywords or in one ``SolveParametersT``. An error leaves the solver as it was.
        """
        if not isinstance(parameters, Mapping | None):
            raise TypeError(
                f"solve takes keywords or a SolveParametersT, not {type(parameters).__name__}. Write solve(h_int=...)."
            )
        solve_into(self, {"start": self.result, **self._defaults, **(parameters or {}), **keywords}, self._labels)
        self._forget(*_LAZY)
        report_options_without_effect(keywords.keys() - self._reported)
        self._reported.update(keywords)

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    # CTHYB's outputs that are computed when first read, on the rank that reads them

    @cached_property
    @quiet_beyond_first_rank()
    def h_loc_diagonalization(self) -> Any:
        """The AtomDiag of ``h_loc``, in whose eigenbasis ``density_matrix`` is given."""
        if self.result is None:
            return None
        return atom.diagonalize(self.h_loc, self.gf_struct, self.result, self.last_solve_parameters)

    @cached_property
    @quiet_beyond_first_rank()
    def density_matrix(self) -> list[np.ndarray]:
        """The impurity's reduced density matrix, by subspace of ``h_loc_diagonalization``."""
        if self.result is None:
            return []
        return atom.density_matrix(impurity_density_matrix(self.result), self.h_loc_diagonalization)

    @cached_property
    def O_tau(self) -> Any:
        """⟨O₂(τ) O₁(0)⟩ for ``measure_O_tau=(O₁, O₂)``, or None without that option."""
        return None if self._O_correlation is None else spectra.in_tau(self._O_correlation, self.beta, self.n_tau)

    @property
    def O_tau_error_estimate(self) -> float | None:
        """The estimated largest error of ``O_tau``."""
        return None if self._O_correlation is None else self._O_correlation.tau_error_estimate

    @cached_property
    @quiet_beyond_first_rank()
    def _O_correlation(self) -> Correlation | None:
        """CTHYB takes the second operator at τ."""
        operators = self.last_solve_parameters.get("measure_O_tau")
        return None if self.result is None or operators is None else self.result.correlation(*operators[::-1])

    @property
    def solve_parameters(self) -> Parameters:
        return self.last_solve_parameters

    @property
    def constr_parameters(self) -> ConstrParametersT:
        return ConstrParametersT(**{name: getattr(self, name) for name in CONSTRUCTOR}, **self._defaults)

    last_constr_parameters = constr_parameters

    @property
    def last_configuration(self) -> Configuration | None:
        """An empty configuration, for scripts that pass it on as ``initial_configuration``."""
        return None if self.result is None else Configuration(self.beta)

    @property
    def densities(self) -> blocks.ByBlock | None:
        """⟨n_i⟩ by block: the diagonal of ``orbital_occupations``."""
        matrices = self.orbital_occupations
        return None if matrices is None else {block: np.diag(n).real.copy() for block, n in matrices.items()}

    @property
    def densities_errors(self) -> blocks.ByBlock | None:
        """NaN: there is no statistical error bar, and zero would hide the systematic error. See ``error_estimate``."""
        return None if self.result is None else {block: np.full(size, np.nan) for block, size in self.gf_struct}

    @property
    def density_matrix_errors(self) -> list[np.ndarray]:
        """NaN, as ``densities_errors``."""
        subspaces = [] if self.result is None else self.h_loc_diagonalization.fock_states
        return [np.full((len(states),) * 2, np.nan) for states in subspaces]

    # What CTHYB cannot give

    @property
    def average_sign(self) -> float:
        """The mean sign of sampled diagrams, and else 1."""
        return 1.0 if self.result is None else min((own.sign for own in contents(self.result)[0].sampled), default=1.0)

    average_sign_partition = average_sign

    @property
    def error_estimate(self) -> float | None:
        """The estimated largest error of ``G_iw``."""
        return None if self.result is None else self.result.error_estimate

    @property
    @quiet_beyond_first_rank()
    def free_energy(self) -> float | None:
        """The variational free energy, less that of the uncoupled bath."""
        return None if self.result is None else self.result.free_energy

    @property
    @quiet_beyond_first_rank()
    def quasiparticle_weight(self) -> blocks.ByBlock | None:
        """Z of each orbital by block, from the smooth ``Sigma_w``."""
        return None if self.result is None else self.result.quasiparticle_weight

    @property
    @quiet_beyond_first_rank()
    def scattering_rate(self) -> blocks.ByBlock | None:
        """−Im Σ(ω = 0) of each orbital by block."""
        return None if self.result is None else self.result.scattering_rate

    @property
    @quiet_beyond_first_rank()
    def interaction_energy(self) -> float | None:
        """⟨h_int⟩. It is closer than the trace with ``density_matrix``."""
        return None if self.result is None else self.result.interaction_energy

    @property
    @quiet_beyond_first_rank()
    def entropy(self) -> float | None:
        """That of impurity and bath, less that of the uncoupled bath. It takes a solve of its own."""
        return None if self.result is None else self.result.entropy

    @quiet_beyond_first_rank()
    def error_of(self, function: Callable[[Result], Any]) -> Any:
        """The expected error of whatever ``function`` reads from ``result``. See :meth:`Result.error_of`."""
        return self._solved("are no error bars").error_of(function)

    @quiet_beyond_first_rank()
    def xas(self, core: CoreLevel, omega: Any, eta: Any, polarization: Any = None, **options: Any) -> Any:
        """The X-ray absorption, as an array. See :meth:`Result.xas`."""
        return self._solved("is no spectrum").xas(core, omega, eta, polarization, **options)

    @quiet_beyond_first_rank()
    def xps(self, core: CoreLevel, omega: Any, eta: Any, **options: Any) -> Any:
        """The core level's photoemission, as an array. See :meth:`Result.xps`."""
        return self._solved("is no spectrum").xps(core, omega, eta, **options)

    @quiet_beyond_first_rank()
    def rixs(
        self, core: CoreLevel, omega: Any, loss: Any, eta: Any, eta_loss: Any, polarization: Any = None, **options: Any
    ) -> Any:
        """The resonant inelastic scattering, as an array. See :meth:`Result.rixs`."""
        return self._solved("is no spectrum").rixs(core, omega, loss, eta, eta_loss, polarization, **options)

    def _solved(self, lacking: str) -> Result:
        if self.result is None:
            raise RuntimeError(f"There {lacking} before the first solve. Call solve(h_int=...) first.")
        return self.result

    def set_real_axis(self, mesh: Any = None, eta: Any = None) -> None:
        """Give ``G_w`` and ``Sigma_w`` on any real mesh, by default one that covers the spectrum, without a new solve.

        Without ``eta`` they are smooth, but for an atom or a bath of a few levels, whose poles are broadened by π/β. A
        positive ``eta`` is the resolution, as in :meth:`Result.G_w`. With a mesh, it may have a value for each point.
        """
        if mesh is not None and not is_real_mesh(mesh):
            raise TypeError(f"mesh must be a MeshReFreq, such as MeshReFreq(-5, 5, 1001), not {type(mesh).__name__}.")
        self._eta, self._w_mesh = spectra.read_eta(eta, mesh), mesh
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
        values = spectra.on_real_axis(self.result, name, mesh_points(mesh), self._eta)
        return blocks.block_gf(mesh, values, name)

    @quiet_beyond_first_rank()
    def susceptibility(self, channel: Any, mesh: Any, eta: float | None = None) -> Any:
        """χ(iΩ) = ∫ exp(iΩτ) [⟨A(τ) B⟩ − ⟨A⟩⟨B⟩] dτ, or its continuation to ω + i ``eta``, as a scalar Gf.

        That has the attribute ``error_estimate``, for the Matsubara axis.

        Args:
            channel: ``"spin"`` for A = B = S_z, ``"charge"`` for A = B = N, an Operator A = B, or a pair (A, B).
            mesh: A bosonic MeshImFreq, or a MeshReFreq.
            eta: The broadening on the real axis, π/β by default.
        """
        result = self._solved("is no susceptibility")
        earlier = [self.last_solve_parameters.get(name) for name in OPERATOR_OPTIONS]
        check_labels(self._labels, self.gf_struct, {"channel": channel}, earlier)
        return spectra.susceptibility(result, self.beta, *spectra.read_operators(channel, self.gf_struct), mesh, eta)

    # Pickle and HDFArchive

    def __getstate__(self) -> bytes:
        return encoding.exact_pickle(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __reduce_to_dict__(self) -> dict[str, Any]:
        attributes = {name: getattr(self, name, None) for name in archive.ATTRIBUTES}
        return archive.pack(archive.Contents(self.constr_parameters, self._labels, attributes, self._w_mesh, self._eta))

    @classmethod
    def __factory_from_dict__(cls, key: str, stored: dict[str, Any]) -> "Solver":
        with archive.refusing_damage(key, _read_sound_sample):
            contents = archive.unpack(key, stored)
        solver = cls(**contents.arguments)
        solver.set_real_axis(contents.w_mesh, contents.eta)
        vars(solver).update(_labels=contents.labels)
        for name, value in contents.attributes.items():
            if not (name == "G0_iw" and solver.delta_interface):
                setattr(solver, name, value)
        return solver

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in retarded.FUNCTIONS]

    def __repr__(self) -> str:
        state = "not solved yet" if self.result is None else "solved"
        return f"<triqs_vared.{type(self).__name__}: beta={self.beta}, gf_struct={self.gf_struct}, {state}>"


class _AnySolver(type):
    """In CTHYB every Solver is a SolverCore, and scripts may ask."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, subclass: type) -> bool:
        return issubclass(subclass, Solver) if cls is SolverCore else super().__subclasscheck__(subclass)


class SolverCore(Solver, metaclass=_AnySolver):
    """In place of ``triqs_cthyb.SolverCore``: a `Solver` that is also built from one ``ConstrParametersT``."""

    _hdf5_format_ = "VarED_SolverCore"

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        if len(arguments) == 1 and isinstance(arguments[0], Mapping):
            super().__init__(**arguments[0], **keywords)
        else:
            super().__init__(*arguments, **keywords)

    def __dir__(self) -> list[str]:
        # Scripts go through the listed names with a G in them, and expect Green's functions as in CTHYB's SolverCore.
        return [name for name in super().__dir__() if name not in ("G_moments", "G2_error_estimate")]


def _register(kind: type[Solver]) -> None:
    def read(parent: Any, key: str) -> Solver:
        with archive.refusing_damage(key, _read_sound_sample):
            stored = read_group(parent, key)
        return kind.__factory_from_dict__(key, stored)

    register_class(kind, read_fun=read)


def _read_sound_sample() -> None:
    """Write a solver with each kind of entry into memory, and read it back."""
    sample = Solver(1.0, [("up", 1)], n_iw=1, n_tau=2)
    sample.set_real_axis(gf.MeshReFreq(-1.0, 1.0, 2), eta=0.1)
    sample.G_l = blocks.zero_gf(gf.MeshLegendre(1.0, "Fermion", 1), sample.gf_struct, "G_l")
    pair = gf.Gf(mesh=gf.MeshProduct(sample.G_iw.mesh, sample.G_iw.mesh), target_shape=())
    sample.G2_iw = gf.Block2Gf(["up"], ["up"], [[pair]])
    with HDFArchive() as file:
        file["sample"] = sample
        archive.unpack("sample", read_group(file._group, "sample"))  # noqa: SLF001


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


retarded.refuse_attributes(Solver)
_register(Solver)
_register(SolverCore)
