"""Everything that can be read from a result, as named arrays. All were offered by the first release.

The files ``formats/*.npz`` hold these readings as the release that wrote the result gave them.
"""

import numpy as np

OMEGA = np.linspace(-3, 3, 5)


def readings(result):
    block = result.problem.gf_struct[0][0]
    n = [([(True, (block, 0)), (False, (block, 0))], 1.0)]
    names = ("G_iw", "Sigma_iw", "Sigma_moments", "G_moments", "density", "omega_n", "free_energy", "error_estimate")
    found = {name: getattr(result, name) for name in (*names, "n_bath", "route", "corrected", "converged")}
    found |= {"G_w": result.G_w(OMEGA, 0.2), "Sigma_w": result.Sigma_w(OMEGA, 0.2), "n": result.expectation(n)}
    found |= {"pole_model": vars(result.pole_model), "observables": result.observables().as_dict()}
    if result.route != "mean field":
        chi = result.correlation(n, n, n_bath=result.n_bath)  # the files have that of the result's own cluster
        found |= {"cluster": vars(result.cluster), "chi": chi.tau([0.0, 0.5])}
        found["effective_model"] = {
            name: value for name, value in vars(result.effective_model).items() if name != "h_int"
        }
    return dict(_flat(found))


def _flat(tree, prefix=""):
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, np.asarray(value)
