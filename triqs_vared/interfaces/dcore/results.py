"""The last result of each shell, which a restart and the real axis begin from."""

from __future__ import annotations

from pathlib import Path

from ...driver.results import load, to_bytes
from ...files.paths import replace_file, writable_path
from ...model.accuracy import warn
from ...results.result import Result
from .settings import Settings


class ShellResults:
    """With ``resume``, the files of an earlier run stand in for the shells that this one has not solved yet."""

    def __init__(self, settings: Settings, *, resume: bool) -> None:
        self._seedname, self._resume = settings.file("_vared").resolve(), resume  # DCore changes the folder
        self._known: dict[int, Result] = {}

    def path(self, shell: int) -> Path:
        return Path(f"{self._seedname}_sh{shell}.h5")

    def last(self, shell: int) -> Result | None:
        if shell not in self._known and self._resume and self.path(shell).exists():
            self._known[shell] = load(self.path(shell))
        return self._known.get(shell)

    def start(self, shell: int) -> Result | None:
        try:
            return self.last(shell)
        except ValueError as error:
            warn(f"{error} Shell {shell} chooses its bath anew, which may shift its Σ within the error.")
            return None

    def keep(self, shell: int, result: Result) -> None:
        self._known[shell] = result
        replace_file(writable_path(self.path(shell)), to_bytes(result))
