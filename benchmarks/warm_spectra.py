"""The smooth Σ(ω) of one orbital at T > 0, against NRG."""

import h5py
import numpy as np
from harness import CASES, ROOT, case_names, case_problem, figure, table, timed
from matplotlib.figure import Figure
from scipy.integrate import trapezoid

from triqs_vared import solve

SHOWN = "warm_spectra/doped"


def _number(result, name, attributes):
    error = result.error_of(lambda r: getattr(r, name))["up_0"].item()
    ours = f"{figure(getattr(result, name)['up_0'].item(), 3)} ± {figure(error, 1)}"
    return [ours, figure(attributes.get(name, np.nan), 3)]


def _draw(result, omega, nrg, inverse):
    picture = Figure(figsize=(9, 3.2), layout="constrained")
    readings = {"A(ω)": lambda sigma: -(1 / (inverse - sigma)).imag / np.pi, "−Im Σ(ω)": lambda sigma: -sigma.imag}
    for ax, (label, read) in zip(picture.subplots(1, 2), readings.items(), strict=True):

        def curve(r, read=read):
            return read(r.Sigma_w(omega)["up_0"].ravel())

        ours, error = curve(result), result.error_of(curve)
        ax.plot(omega, ours, label="triqs_vared")
        ax.fill_between(omega, ours - error, ours + error, alpha=0.25, linewidth=0)
        ax.plot(omega, read(nrg), "k--", linewidth=1, label="NRG")
        ax.set(xlabel="ω", ylabel=label, xlim=(-2.5, 3.5))
    ax.set(yscale="log", ylim=(1e-3, 10))
    ax.legend()
    picture.savefig(ROOT / "doc/images/warm_spectrum.png", dpi=100)


def against_nrg():
    rows = []
    for name in case_names("warm_spectra"):
        with h5py.File(CASES / f"{name}.h5") as file:
            omega, nrg, inverse = (file[key][:] for key in ("omega", "Sigma_w", "inverse_G0_w"))
            attributes = dict(file.attrs)
        result = solve(case_problem(name))
        sigma, seconds = timed(lambda r=result, omega=omega: r.Sigma_w(omega)["up_0"].ravel())
        area = trapezoid(np.abs((1 / (inverse - sigma) - 1 / (inverse - nrg)).imag), omega) / np.pi
        numbers = [x for key in ("quasiparticle_weight", "scattering_rate") for x in _number(result, key, attributes)]
        rows.append([name.split("/")[1], f"{result.problem.beta:g}", figure(area), *numbers, figure(seconds)])
        if name == SHOWN:
            _draw(result, omega, nrg, inverse)
    return table(["case", "β", "∫ \\|A − A_NRG\\| dω", "Z", "NRG's", "−Im Σ(0)", "NRG's", "seconds"], rows)
