"""The replacement of a noisy tail by a fit in powers of 1/iω."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..compat import gf

# CTHYB's defaults.
_WINDOW_START = 0.8
_HIGHEST_MOMENT = 3

_ALL_POINTS = 20
"""Times n_iw. TRIQS thins out a window to the number of points it is given, and this many leave it whole."""


def tail_fit(
    Sigma_iw: Any,
    fit_min_n: int | None = None,
    fit_max_n: int | None = None,
    fit_min_w: float | None = None,
    fit_max_w: float | None = None,
    fit_max_moment: int | None = None,
    fit_known_moments: Any = None,
) -> Any:
    """Fit Hermitian moments to ``Sigma_iw`` in a window, and overwrite it with the fit from the window's start on.

    Args:
        Sigma_iw: A BlockGf on a MeshImFreq. It is changed in place, and returned.
        fit_min_n: The first Matsubara index of the window. By default, the window is the last fifth of the mesh.
        fit_max_n: The last one.
        fit_min_w: The window's start as a frequency. It takes precedence over ``fit_min_n``.
        fit_max_w: The same for its end.
        fit_max_moment: The highest power of 1/iω, 3 by default.
        fit_known_moments: The lowest moments, which are then held fixed: an array (moments, n, n), or a dict of them
            by block.
    """
    if not (isinstance(Sigma_iw, gf.BlockGf) and isinstance(Sigma_iw.mesh, gf.MeshImFreq)):
        raise TypeError("Sigma_iw must be a BlockGf on a MeshImFreq. Wrap a single Gf in a BlockGf.")
    beta, n_iw = Sigma_iw.mesh.beta, len(Sigma_iw.mesh) // 2

    def index(omega: float | None, n: int | None, default: int) -> int:
        return int((omega * beta / np.pi - 1) / 2) if omega is not None else default if n is None else n

    first, last = index(fit_min_w, fit_min_n, int(_WINDOW_START * n_iw)), index(fit_max_w, fit_max_n, n_iw)
    if not 0 <= first < min(last, n_iw - 1):
        raise ValueError(
            f"The window from index {first} to {last} holds too little of a mesh with n_iw = {n_iw}. "
            "Lower fit_min_n or fit_min_w, or raise fit_max_n or fit_max_w."
        )
    order = _HIGHEST_MOMENT if fit_max_moment is None else fit_max_moment
    known = {block: _known_moments(fit_known_moments, block, tuple(g.target_shape)) for block, g in Sigma_iw}
    for block, g in Sigma_iw:
        moments, _ = gf.fit_hermitian_tail_on_window(
            g, n_min=first, n_max=last, known_moments=known[block], n_tail_max=_ALL_POINTS * n_iw, expansion_order=order
        )
        gf.replace_by_tail(g, moments, n_min=first)
    return Sigma_iw


def _known_moments(given: Any, block: str, shape: tuple[int, ...]) -> np.ndarray:
    if given is None:
        return np.zeros((0, *shape), dtype=complex)
    moments = np.array(given.get(block, []) if isinstance(given, Mapping) else given, dtype=complex)
    if moments.shape[1:] != shape:
        raise ValueError(
            f"fit_known_moments lacks an array of matrices {shape} for block {block!r}. Give one per block."
        )
    return moments
