"""One array solve with the installed wheel, in a Python that has no TRIQS."""

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import triqs_vared
from triqs_vared import ImpurityProblem, kanamori, solve

assert find_spec("triqs") is None and find_spec("h5") is None, "This Python has TRIQS."
assert Path(triqs_vared.__file__).is_relative_to(sys.prefix), "This is the checkout, not the wheel."

beta, U = 40.0, 2.0
iw = 1j * (2 * np.arange(1025) + 1) * np.pi / beta
G0 = 1 / (iw + U / 2 - (iw - np.sqrt(iw - 1) * np.sqrt(iw + 1)) / 2)
problem = ImpurityProblem.from_g0(beta=beta, G0_iw={"up": G0, "dn": G0}, h_int=kanamori(1, U=U, J=0.0))
result = solve(problem, n_bath=3)

# At half filling, Re Σ = U/2 at every frequency, and Im Σ → −U²/4ω.
sigma = result.Sigma_iw["up"][:, 0, 0]
np.testing.assert_allclose(sigma.real, U / 2, atol=1e-3)
np.testing.assert_allclose(sigma[-1].imag * iw[-1].imag, -(U**2) / 4, rtol=1e-2)
print(result)
