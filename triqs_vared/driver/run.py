"""One solve under its limits of time and memory: at a fixed bath size, or growing the bath to a tolerance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.accuracy import warn
from ..model.workers import Stopped
from ..results.state import VariationalState
from .parallel import Team
from .result import Deferred, Result
from .sizing import quick_bath
from .stages import Stage

_INSTANT_MODES = 12


@dataclass(frozen=True)
class Run:
    """``stage`` is the template for every bath size; ``memory`` is the limit in bytes."""

    stage: Stage
    residual: float
    start: VariationalState | None
    workers: Team
    memory: float

    def at_fixed_size(self) -> Result:
        options, model = self.stage.options, self.stage.model
        n_bath = quick_bath(model.n_orbitals) if options.n_bath is None else options.n_bath
        stage = self._sized(0 if options.is_mean_field else n_bath)
        self.check_memory(stage)
        try:
            result = self.solve(stage)
        except Stopped:
            result = self._fallback(stage.n_bath)
        if not result._finished:
            self._warn(f"max_time ran out. The result is the best so far, with {_describe(result)}. Raise max_time.")
        return result

    def to_tolerance(self, tolerance: float) -> Result:
        stage = self._sized(1 if self.stage.options.n_bath is None else self.stage.options.n_bath)
        self.check_memory(stage)
        results: list[Result] = []
        while True:
            try:
                results.append(self.solve(stage))
                self.workers.log("reached %s", _describe(results[-1]))
                if results[-1].error_estimate <= tolerance:
                    return replace(results[-1], _finished=True)
                self.workers.checkpoint_together()
            except Stopped:
                reason = "time ran out (raise max_time)"
                break
            if stage.is_exact:
                reason = "the cluster holds the whole pole model, so the input's accuracy is the limit"
                break
            stage = self._sized(stage.n_bath + 1)
            if (needed := stage.memory(1)) > self.memory:
                reason = f"n_bath = {stage.n_bath} would need {needed / 1e9:.3g} GB (raise max_memory)"
                break
        best = min(results or [self._fallback(stage.n_bath)], key=lambda result: result.error_estimate)
        self._warn(f"tolerance = {tolerance:g} was not met: {reason}. The best result has {_describe(best)}.")
        return replace(best, _finished=False)

    def check_memory(self, stage: Stage) -> None:
        needed = stage.memory(1)
        if stage.options.is_mean_field or needed <= self.memory:
            return
        fitting = [n for n in range(min(stage.n_bath, 16)) if self._sized(n).memory(1) <= self.memory]
        remedy = f"n_bath = {fitting[-1]} would fit" if fitting else 'not even n_bath = 0 would fit; method="rhf" would'
        engine = ', and engine="native" needs far less' if stage.options.engine == "atom_diag" else ""
        raise ValueError(
            f"n_bath = {stage.n_bath} gives a cluster of {stage.model.n_modes(stage.n_bath)} spin-orbitals, which "
            f"needs about {needed / 1e9:.3g} GB of memory. The limit (max_memory) is {self.memory / 1e9:.3g} GB: "
            f"{remedy}{engine}."
        )

    def solve(self, stage: Stage) -> Result:
        workers = self.workers
        if not stage.options.is_mean_field:
            while (needed := stage.memory(workers.threads)) > self.memory and workers.threads > 1:
                workers = replace(workers, threads=workers.threads // 2)
            modes = stage.model.n_modes(stage.n_bath)
            workers.log("n_bath = %d: %d spin-orbitals, about %.0f MB", stage.n_bath, modes, needed / 1e6)
        state = stage.state(workers, self.start) if stage.route in ("mean field", "variational") else None
        if state is not None and not state.converged:
            if stage.route == "variational":
                workers.checkpoint_together()  # a search cut short may have a smaller cluster than the stage
            self._warn("The search for the lowest free energy did not converge. It is still an upper bound.")
        dynamics = stage.dynamics(workers, state)
        deferred = Deferred(state, self.start if state is None else None)
        return Result(stage, self.residual, dynamics, dynamics.corrected == stage.wants_correction, deferred)

    def _sized(self, n_bath: int) -> Stage:
        whole = max(-(-bath.n_levels // bath.n_orbitals) for bath in self.stage.model.baths)
        return replace(self.stage, n_bath=min(n_bath, whole))

    def _fallback(self, n_bath: int) -> Result:
        """What can be had in a moment, when time has run out before any result."""
        n_bath = max(n for n in range(n_bath + 1) if n == 0 or self.stage.model.n_modes(n) <= _INSTANT_MODES)
        options = replace(self.stage.options, correction=False, dynamics="auto", engine="native")
        patient = replace(self, workers=self.workers.until(np.inf))
        return replace(patient.solve(replace(self._sized(n_bath), options=options)), _finished=False)

    def _warn(self, message: str) -> None:
        warn(message)


def _describe(result: Result) -> str:
    correction = "with" if result.corrected else "without"
    return (
        f"n_bath = {result.n_bath}, {correction} the correction, and an estimated error of {result.error_estimate:.2g}"
    )
