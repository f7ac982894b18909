"""What the comparisons with peers share."""

import os
import pickle
import re
from pathlib import Path

from triqs_vared.runtime.machine import default_threads

CORES = default_threads()
"""Our solver has these. A peer that runs on one is granted a perfect speed-up."""
ON_CORES = f"The times are for {CORES} core{'s' * (CORES > 1)}."


def kept(function, *arguments):
    """The value of a peer's run. It stays in the folder TRIQS_VARED_CHAINS, if that is set."""
    folder = os.environ.get("TRIQS_VARED_CHAINS")
    if folder is None:
        return function(*arguments)
    path = Path(folder, re.sub(r"[^\w.]+", "_", f"{function.__name__} {arguments}", flags=re.ASCII).strip("_"))
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(function(*arguments)))
    return pickle.loads(path.read_bytes())


def verdict(peer, ratios):
    """The lines under a table. ``ratios`` has the peer's time over ours for each case."""
    lost = ", ".join(f"`{name}`" for name, ratio in ratios.items() if ratio < 1)
    return f"\n\n{ON_CORES}" + f" {peer} is faster for {lost}." * bool(lost)
