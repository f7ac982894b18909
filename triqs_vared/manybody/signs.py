"""The signs of fermions on bit strings. A string stands for its creators in the order of rising mode, left to right."""

from __future__ import annotations

from .jit import compiled


@compiled
def parity(bits: int) -> float:
    """(−1) to the number of set bits."""
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return 1.0 - 2.0 * (bits & 1)


@compiled
def sign_below(bits: int, mode: int) -> float:
    """(−1) to the number of occupied modes below this one."""
    return parity(bits & ((1 << mode) - 1))
