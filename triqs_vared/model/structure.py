"""Block names and sizes, and the numbering of spin-orbitals that follows from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class BlockStructure:
    """Spin-orbitals are numbered block after block, in the order given."""

    names: tuple[str, ...]
    sizes: tuple[int, ...]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum(self.sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(self.names, self.sizes, ends, strict=True)}

    @property
    def labels(self) -> list[tuple[str, int]]:
        """(block, index) of each spin-orbital."""
        return [(name, i) for name, size in zip(self.names, self.sizes, strict=True) for i in range(size)]

    def home(self, orbitals: Array) -> str:
        """The block that holds most of these orbitals, which are columns."""
        return self.names[int(np.argmax([np.linalg.norm(orbitals[rows]) for rows in self.slices.values()]))]

    def join(self, by_block: Mapping[str, Array]) -> Array:
        """Block-diagonal matrices (..., n, n) from their blocks."""
        lead = by_block[self.names[0]].shape[:-2]
        full = np.zeros((*lead, self.size, self.size), np.result_type(*by_block.values()))
        for name, part in self.slices.items():
            full[..., part, part] = by_block[name]
        return full

    def split(self, full: Array) -> dict[str, Array]:
        """Copies of the diagonal blocks of matrices (..., n, n)."""
        return {name: full[..., part, part].copy() for name, part in self.slices.items()}
