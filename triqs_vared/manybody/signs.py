"""The signs of fermions on bit strings. A string stands for its creators in the order of rising mode, left to right."""

from __future__ import annotations

from typing import Any

from ..linalg.jit import helper
from ..linalg.lanes import intrinsic


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return bits(bits), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@helper
def parity(bits: int) -> float:
    """(−1) to the number of set bits."""
    return 1.0 - 2.0 * (count_bits(bits) & 1)


@helper
def sign_below(bits: int, mode: int) -> float:
    """(−1) to the number of occupied modes below this one."""
    return parity(bits & ((1 << mode) - 1))
