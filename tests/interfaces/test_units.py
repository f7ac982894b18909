"""The same problem in meV, eV and Ry."""

import warnings

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from interfaces.exact import Model, anderson, dimer
from triqs_vared import AccuracyWarning

UNITS = [1000.0, 1 / 13.605693]


def scaled(model, unit):
    return Model(model.beta / unit, model.size, {b: unit * h for b, h in model.h.items()}, unit * model.h_int)


def outputs(model, unit, **arguments):
    model = scaled(model, unit)
    S = model.solver(**arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        S.solve(h_int=model.h_int, h_loc0=model.h_loc0 if S.delta_interface else None, measure_F_tau=True)
    default = S.G_w["up"].data
    S.set_real_axis(eta=np.pi / model.beta)
    powers = {"G_iw": -1, "Sigma_iw": 1, "G_tau": 0, "G_l": -1, "Delta_tau": 2, "F_tau": 1, "G_w": -1}
    return {name: getattr(S, name)["up"].data / unit**power for name, power in powers.items()} | {
        "default G_w over its peak": default / np.abs(default).max(),
        "order": S.average_order,
        "terms": len(list(S.h_loc)),
        "weights": np.concatenate([np.linalg.eigvalsh(block) for block in S.density_matrix]),
    }


@pytest.mark.parametrize(
    ("make", "arguments"),
    [(dimer, {}), (anderson, {"delta_interface": True}), (anderson, {"delta_interface": True, "n_iw": 8, "n_tau": 21})],
)
def test_every_output_scales(make, arguments):
    expected = outputs(make(), 1.0, **arguments)
    for unit in UNITS:
        for name, value in outputs(make(), unit, **arguments).items():
            tolerance = 1e-4 if "n_tau" in arguments else 1e-6
            np.testing.assert_allclose(value, expected[name], atol=tolerance, err_msg=f"{name} in units of {unit}")


@pytest.mark.parametrize("unit", [1.0, *UNITS])
def test_rounding_error_in_a_block_without_a_bath_passes(unit):
    model = scaled(anderson(), unit)
    S = model.solver(delta_interface=True)
    S.Delta_tau["down"].data[:] = 1e-16j * unit**2
    S.solve(h_int=model.h_int, h_loc0=model.h_loc0)
    assert S.result.pole_model.energies["down"].size == 0
