"""Time one solve with any release: only public names are used. The job's file is replaced by the outcome."""

import pickle
import resource
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from triqs_vared import ImpurityProblem, kanamori, solve


def load_kernels():
    """Real and complex, on sectors large enough for every method. It is not timed."""
    for hopping in (0.0, 0.1j):
        level = np.array([[-2.0, hopping], [-hopping, -1.8]])
        bath = {"energies": np.repeat([-1.0, -0.3, 0.4, 1.0], 2), "couplings": np.tile(0.3 * np.eye(2), 4)}
        blocks = {key: dict.fromkeys(("up", "dn"), x) for key, x in {"h_loc0": level, **bath}.items()}
        problem = ImpurityProblem.from_poles(beta=40, h_int=kanamori(2, 2.0, 0.3), **blocks)
        solve(problem, n_bath=1, correction=True).free_energy  # noqa: B018
        solve(problem, n_bath=3, correction=not hopping)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = Path(sys.argv[1])
    builder, arguments, options, repeats, limit = pickle.loads(job.read_bytes())
    load_kernels()
    signal.alarm(limit)
    seconds = []
    for _ in range(repeats):
        begin = time.perf_counter()
        result = solve(getattr(ImpurityProblem, builder)(**arguments), **options)
        seconds.append(time.perf_counter() - begin)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    green = {block: np.array(g) for block, g in result.G_iw.items()}
    job.write_bytes(pickle.dumps((green, min(seconds), result.error_estimate, result.corrected, megabytes)))
