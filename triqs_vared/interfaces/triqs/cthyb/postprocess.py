"""CTHYB's choices of a noise filter for ``solve_generic``. There is no noise here, so they only choose meshes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TailFitParams:
    """The window and order of a fit of Σ's tail. No effect: Σ is returned as it is."""

    fit_min_n: int | None = None
    fit_max_n: int | None = None
    fit_min_w: float | None = None
    fit_max_w: float | None = None
    fit_max_moment: int = 3


@dataclass(frozen=True)
class LegendreParams:
    """Unless ``use_measured``, the returned ``G_l`` has ``n_l`` coefficients. G and Σ are not filtered."""

    n_l: int = 40
    use_measured: bool = False


@dataclass(frozen=True)
class CRMParams:
    """The DLR mesh of ``Sigma_dlr`` and ``G_tau_dlr``, for a ``Delta_iw`` that is not on one itself."""

    w_max: float = 10.0
    eps: float = 1e-10
