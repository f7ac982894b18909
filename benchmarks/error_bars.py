"""Whether the bars of `Result.error_of` hold. Each seeded problem is stated in two ways, which must agree within them.

    python benchmarks/error_bars.py [SEED ...]

As a script it also prints each comparison. The seeds are the keys of `PROBLEMS`.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from harness import figure, table
from random_problems import SPINS, semicircle
from scipy.special import entr, expit

from triqs_vared import ImpurityProblem, kanamori, solve

PROBLEMS = dict(enumerate([(1, 5), (1, 10), (1, 20), (1, 50), (1, 100), (2, 10), (2, 40), (3, 30)]))
"""The number of orbitals and β of each seed."""
OMEGA = np.linspace(-1, 1, 21)
"""Where spectra are compared."""
FINER, SECONDS_PER_ORBITAL = 3, 5
"""The second solve is asked for an error this many times smaller, within this time."""
FIELD = 0.02
"""β B. Even for a free spin 3/2, M / B is then within `CURVATURE` of χ."""
CURVATURE = 1.2e-4
N_POINTS, N_LEVELS = 3000, 500
"""For each band: the points of the real-axis input, and the levels of the closed form."""
RESOLVED = 1e-6
"""With those, the two statements are the same problem up to this difference in any quantity."""


def diagonal(blocks):
    return np.diagonal(blocks["up"], axis1=-2, axis2=-1)


QUANTITIES = {
    "density": lambda r: diagonal(r.density).real,
    "interaction energy": lambda r: r.interaction_energy,
    "free energy": lambda r: r.free_energy,
    "entropy": lambda r: r.entropy,
    "Z": lambda r: r.quasiparticle_weight["up"],
    "scattering rate": lambda r: r.scattering_rate["up"],
    "A(ω)": lambda r: -diagonal(r.G_w(OMEGA)).imag / np.pi,
}


@dataclass(frozen=True)
class Shell:
    """Orbitals at ``levels`` with Kanamori's interaction. Each has the ``bands``: (weight, centre, half width)."""

    beta: float
    U: float
    levels: np.ndarray
    bands: np.ndarray

    @classmethod
    def of(cls, seed):
        """Two orbitals are split by a crystal field, and three are not."""
        rng, (n, beta) = np.random.default_rng(seed), PROBLEMS[seed]
        bands = rng.uniform([(0.15, -0.2, 1.3), (0.02, -1.5, 0.4)], [(0.35, 0.2, 1.8), (0.1, 1.5, 0.8)])
        return cls(beta, rng.uniform(1, 2.5), rng.normal(0, 0.25, n if n == 2 else 1) * np.ones(n), bands)

    def delta(self, z):
        return sum(weight * semicircle(z, centre, width) for weight, centre, width in self.bands)

    def _local(self, field=0.0):
        """The ``levels`` count from half filling."""
        n, J = len(self.levels), 0.15 * self.U
        h = np.diag(self.levels - (self.U + (n - 1) * (2 * self.U - 5 * J)) / 2)
        shift = field / 2 * np.eye(n)
        return {"beta": self.beta, "h_loc0": {"up": h - shift, "dn": h + shift}, "h_int": kanamori(n, self.U, J)}

    def _blocks(self, z):
        return dict.fromkeys(SPINS, self.delta(z)[:, None, None] * np.eye(len(self.levels)))

    def on_matsubara_axis(self, field=0.0):
        z = 1j * np.pi / self.beta * (2 * np.arange(1025) + 1)
        return ImpurityProblem.from_delta(Delta_iw=self._blocks(z), **self._local(field))

    def on_real_axis(self):
        """The points crowd at the edges of the bands."""
        omega = np.unique([c + width * np.cos(np.linspace(0, np.pi, N_POINTS)) for _, c, width in self.bands])
        return ImpurityProblem.from_real_axis(omega=omega, Delta_w=self._blocks(omega + 0j), **self._local())

    def closed_forms(self):
        """For U = 0. Gauss's quadrature of each band converges exponentially at T > 0."""
        angles = np.pi * np.arange(1, N_LEVELS + 1) / (N_LEVELS + 1)
        bath = np.concatenate([centre + width * np.cos(angles) for _, centre, width in self.bands])
        couplings = np.concatenate([np.sqrt(2 * w / (N_LEVELS + 1)) * np.sin(angles) for w, _, _ in self.bands])

        def thermal(energies):
            x = self.beta * energies
            return np.array([-np.logaddexp(0, -x).sum() / self.beta, (entr(expit(x)) + entr(expit(-x))).sum()])

        densities, added = [], np.zeros(2)
        for level in self.levels:
            h = np.diag(np.append(level, bath))
            h[1:, 0] = couplings
            energies, vectors = np.linalg.eigh(h, "L")
            densities.append(vectors[0] ** 2 @ expit(-self.beta * energies))
            added += len(SPINS) * (thermal(energies) - thermal(bath))
        green = 1 / ((OMEGA - self.delta(OMEGA + 0j))[:, None] - self.levels)
        return {"density": densities, "free energy": added[0], "entropy": added[1], "A(ω)": -green.imag / np.pi}


def with_bar(result, function):
    return function(result), result.error_of(function)


def two_inputs(shell, default):
    limits = {"tolerance": default.error_estimate / FINER, "max_time": SECONDS_PER_ORBITAL * len(shell.levels)}
    finer = solve(shell.on_real_axis(), **limits)
    for name, function in QUANTITIES.items():
        yield name, with_bar(default, function), with_bar(finer, function)


def in_a_field(shell, default):
    orbitals, field = range(len(shell.levels)), FIELD / shell.beta
    Sz = [([(True, (s, i)), (False, (s, i))], m) for s, m in zip(SPINS, (0.5, -0.5), strict=True) for i in orbitals]
    chi = with_bar(default, lambda r: r.correlation(Sz, Sz).susceptibility([0])[0].real)
    slope, bar = with_bar(solve(shell.on_matsubara_axis(field)), lambda r: r.expectation(Sz) / field)
    yield "χ against dM/dB", chi, (slope, bar + CURVATURE * abs(slope))


def without_interaction(shell):
    free = replace(shell, U=0.0)
    result = solve(free.on_matsubara_axis())
    for name, value in free.closed_forms().items():
        yield f"{name} at U = 0", with_bar(result, QUANTITIES[name]), (value, 0.0)


def comparisons(seed):
    """Each quantity, its largest difference in bars, and its largest bar over its largest difference."""
    shell = Shell.of(seed)
    default = solve(shell.on_matsubara_axis())
    for pairs in (two_inputs(shell, default), in_a_field(shell, default), without_interaction(shell)):
        for name, (first, first_bar), (second, second_bar) in pairs:
            gaps, bars = np.abs(np.subtract(first, second)), np.hypot(first_bar, second_bar) + RESOLVED
            yield name, np.max(gaps / bars), np.max(bars) / max(np.max(gaps), RESOLVED)


def summary(found):
    rows = []
    for label in [*dict.fromkeys(name for name, _, _ in found), "all"]:
        off, loose = np.transpose([numbers for name, *numbers in found if label in (name, "all")])
        rows.append([label, len(off), f"{np.mean(off <= 3):.0%}", figure(off.max()), figure(np.median(loose))])
    return table(["quantity", "problems", "within three bars", "worst, in bars", "bar over error: median"], rows)


def error_bars():
    return summary([one for seed in PROBLEMS for one in comparisons(seed)])


def main(seeds):
    found = []
    for seed in seeds:
        for name, off, loose in comparisons(seed):
            print(f"seed {seed}, {name:22} off by {off:8.2g} bars, bar over error {loose:8.2g}", flush=True)
            found.append((name, off, loose))
    print(summary(found))


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or PROBLEMS)
