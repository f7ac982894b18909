"""A result never changes."""

import pickle

import numpy as np
import pytest

from support import as_problem, distance, rough, small_model
from triqs_vared import solve

pytestmark = rough


def arrays(result):
    yield result.omega_n
    for name in ("G_iw", "Sigma_iw", "Sigma_moments", "G_moments", "density"):
        yield from getattr(result, name).values()
    for part in (result.pole_model, result.cluster, result.effective_model):
        for value in vars(part).values():
            yield from value.values() if isinstance(value, dict) else ()


def test_arrays_are_read_only_even_after_pickling():
    result = solve(as_problem(small_model("one orbital")), n_bath=1, mixing="bath")
    assert len(list(arrays(result))) > 30
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert not any(array.flags.writeable for array in arrays(each))
    with pytest.raises(AttributeError):
        result.n_bath = 3


def test_neither_its_input_nor_its_dicts_reach_it():
    model = small_model("one orbital")
    result, untouched = solve(as_problem(model)), solve(as_problem(model))
    model["couplings"]["up"] *= 2
    result.Sigma_iw["up"] = np.zeros(3)
    result.G_w([0.0], 0.1)["up"][:] = 0
    assert distance(result.Sigma_iw, untouched.Sigma_iw) == 0
    assert distance(result.G_w([0.0], 0.1), untouched.G_w([0.0], 0.1)) == 0
