"""A symmetry that noise hides is imposed with a word, or not at all."""

import numpy as np
import pytest

from support import hubbard, matsubara
from triqs_vared import AccuracyWarning, ImpurityProblem, solve

pytestmark = pytest.mark.filterwarnings("error")
FIELD = 1e-3


def problem(noise, field=FIELD):
    rng, z = np.random.default_rng(0), matsubara(10.0, 300)
    G0 = {
        spin: 1 / (z + 0.8 + sign * field - 0.09 / (z - 0.5) - 0.09 / (z + 0.5))
        + noise * rng.normal(size=(len(z), 2)) @ [1, 1j]
        for spin, sign in (("up", 1), ("dn", -1))
    }
    return ImpurityProblem.from_g0(beta=10.0, G0_iw=G0, h_int=hubbard(2.0))


def moment(result):
    return (result.density["up"] - result.density["dn"]).item()


def test_field_that_vanishes_in_the_noise_is_reported():
    with pytest.warns(AccuracyWarning, match=r"G0_iw is too noisy.*made equal.*symmetrize=False") as caught:
        assert moment(solve(problem(1e-3))) == 0
    assert caught[0].filename == __file__
    assert moment(solve(problem(1e-3), symmetrize=True)) == 0


def test_field_is_kept_on_request():
    """The noise polarizes too, but equally for both signs of the field."""
    along, against = (moment(solve(problem(1e-3, field), symmetrize=False)) for field in (FIELD, -FIELD))
    assert (along - against) / 2 == pytest.approx(moment(solve(problem(0.0))), rel=0.1)


@pytest.mark.parametrize(("noise", "field"), [(0.0, 0.0), (0.0, FIELD), (1e-9, 0.0), (1e-4, 0.05)])
def test_input_that_is_clear_either_way_gets_no_warning(noise, field):
    assert (moment(solve(problem(noise, field))) > 0) == (field > 0)


def test_symmetrize_is_checked():
    with pytest.raises(TypeError, match="symmetrize must be True, False or None"):
        solve(problem(0.0), symmetrize="no")
