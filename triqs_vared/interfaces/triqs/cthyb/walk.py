"""What CTHYB reports of its Monte Carlo walk. No walk takes place here, but scripts store and pass on these objects."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from h5.formats import register_class
from triqs.stat.histograms import Histogram

from ..functions.blocks import read_structure


@dataclass(frozen=True)
class Configuration:
    """A configuration of the hybridization expansion that holds no operators."""

    beta: float

    _hdf5_format_ = "VarED_Configuration"

    def __len__(self) -> int:
        return 0

    def __reduce_to_dict__(self) -> dict[str, float]:
        return {"beta": float(self.beta)}

    @classmethod
    def __factory_from_dict__(cls, key: str, stored: Mapping[str, float]) -> "Configuration":
        return cls(stored["beta"])


register_class(Configuration)


def empty_histograms(blocks: Iterable[str], wanted: bool) -> dict[str, Any]:
    """Histograms of no samples. Unlike None, scripts can plot and store them."""
    return {
        "perturbation_order": {block: Histogram(0, 1) for block in blocks} if wanted else None,
        "perturbation_order_total": Histogram(0, 1) if wanted else None,
    }


def block_size_from_gf_struct(block_name: str, gf_struct: Any) -> int:
    """The number of orbitals of a block."""
    sizes = dict(read_structure(gf_struct))
    if block_name not in sizes:
        raise ValueError(f"block_name is {block_name!r}, which gf_struct lacks. Choose one of {list(sizes)}.")
    return sizes[block_name]


def estimate_nfft_buf_size(gf_struct: Any, pert_order_histograms: Mapping[str, Any]) -> dict[str, int]:
    """A value for ``nfft_buf_sizes``: (most frequent order / block size)², rounded up, and at least 1."""
    buffers = {}
    for block, size in read_structure(gf_struct):
        if block not in (pert_order_histograms or {}):
            raise ValueError(
                f"pert_order_histograms lacks the block {block!r}. Pass the perturbation_order of a solver that ran "
                "with measure_pert_order=True."
            )
        buffers[block] = max(1, math.ceil(int(np.argmax(pert_order_histograms[block].data)) ** 2 / size**2))
    return buffers
