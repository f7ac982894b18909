"""The time to an equal error for d shells, here and in ComCTQMC, whose CTQMC and EVALSIM must be on the PATH."""

import json
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from against_cthyb import against_chains
from cthyb_chains import D_SHELLS, FREQUENCIES, Chain, model_of
from peers import kept

NAMES = (*D_SHELLS, "low_symmetry/adatom")
WARM_UP, STEPS, SEEDS = 200_000, 250_000, 4
SWEEP, FEWEST_STEPS = 50, 6_000
"""The steps between two measurements of G, which hardly change the time, and the fewest that it accepts."""
INPUT_FREQUENCIES = 600


def _input(name):
    """With the pole model as Δ, which is diagonal. Equal orbitals share a name, so ComCTQMC averages over them."""
    model = model_of(name)
    symmetry, z = model.symmetry, 1j * np.pi / model.beta * (2 * np.arange(INPUT_FREQUENCIES) + 1)
    channels = symmetry.join([np.array([[c + 1]]) for c in range(len(model.baths))])
    deltas = {str(c + 1): (bath(z) - bath.constant).ravel() for c, bath in enumerate(model.baths)}
    parameters = {
        "beta": model.beta,
        "mu": 0,
        "complex": False,
        "hloc": {
            "one body": symmetry.join([bath.constant for bath in model.baths]).tolist(),
            "two body": (model.two_body.swapaxes(2, 3) / 2).ravel().tolist(),
        },
        "hybridisation": {"functions": "hyb.json", "matrix": [[str(c or "") for c in row] for row in channels]},
        "partition": {
            "green bulla": False,
            "green matsubara cutoff": abs(z[2 * FREQUENCIES]),
            "quantum numbers": {},
            "sweepA": SWEEP,
        },
    }
    return parameters, {key: {"real": own.real.tolist(), "imag": own.imag.tolist()} for key, own in deltas.items()}


def _run(program, folder):
    """The processor's seconds."""
    begin = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run([program, "params"], cwd=folder, check=True, capture_output=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - begin


def _comctqmc(name, warm_up, steps, seed):
    """The seconds of the whole call, and with any steps G and the sign."""
    (parameters, functions), model = _input(name), model_of(name)
    parameters |= {"thermalisation steps": warm_up, "measurement steps": steps + FEWEST_STEPS, "seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "params.json").write_text(json.dumps(parameters))
        Path(folder, "hyb.json").write_text(json.dumps(functions))
        seconds = _run("CTQMC", folder)
        if not steps:
            return seconds, None, None
        Path(folder, "params.json").write_text(Path(folder, "defaults.json").read_text())
        _run("EVALSIM", folder)
        found = json.loads(Path(folder, "params.obs.json").read_text())["partition"]
    parts = (found["green"][key]["function"] for key in functions)
    greens = [(np.array(own["real"]) + 1j * np.array(own["imag"]))[:FREQUENCIES, None, None] for own in parts]
    return seconds, model.symmetry.to_user(greens), found["sign"][0]


def chains(name):
    """Its set-up and its warm-up are free."""
    idle = kept(_comctqmc, name, WARM_UP, 0, 1)[0]
    runs = [kept(_comctqmc, name, WARM_UP, STEPS, 1 + 7919 * k) for k in range(SEEDS)]
    return [Chain(green, seconds - idle, sign) for seconds, green, sign in runs]


def against_comctqmc():
    return against_chains("ComCTQMC", NAMES, chains)[0]
