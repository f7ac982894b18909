"""The scripts in examples/ that take seconds."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import needs_triqs

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def output_of(name, folder, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=600, check=False)
    assert run.returncode == 0, run.stderr
    (picture,) = folder.glob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")
    return run.stdout


@pytest.mark.parametrize("name", ["bethe_dmft.py", pytest.param("bethe_dmft_triqs.py", marks=needs_triqs)])
def test_the_loop_converges_to_the_quasiparticle_weight_of_cthyb(tmp_path, name):
    output = output_of(name, tmp_path)
    assert "Converged." in output
    # The loop with CTHYB in doc/reference/accuracy.md gives 0.2496 ± 0.0022.
    assert float(re.findall(r" Z (\S+)", output)[-1]) == pytest.approx(0.2496, abs=3 * 0.0022)


def test_the_comparison_shows_both_times_and_agreement(tmp_path):
    pytest.importorskip("triqs_cthyb", reason="the comparison needs triqs_cthyb")
    output = output_of("compare_with_cthyb.py", tmp_path, "--cycles", "30000")
    assert re.findall(r"^(triqs_\w+) +[\d.]+ s", output, re.MULTILINE) == ["triqs_cthyb", "triqs_vared"]
    assert 0 < float(re.search(r"largest distance in G\(iω\) +(\S+)", output)[1]) < 0.05


def test_the_loop_on_the_real_axis_keeps_the_peak_pinned(tmp_path):
    *_, Z, pinned, _ = map(float, output_of("mott_transition.py", tmp_path, "--U", "0.5").splitlines()[-1].split())
    assert pinned == pytest.approx(1, abs=0.01)
    assert 1 / Z - 1 == pytest.approx(0.33 * 0.5**2, rel=0.1)  # second order in U


def test_attractive_hubbard_model_orders_only_when_cold(tmp_path):
    output = output_of("attractive_hubbard.py", tmp_path, "--U", "-8", "--mu", "0", "--T", "0.005", "0.3")
    cold, warm = (float(line.split()[-1]) for line in output.splitlines()[-2:])
    assert cold == pytest.approx(0.5 - 0.25 / 8**2, abs=1e-3)  # second order in the hopping
    assert warm < 1e-3


@pytest.mark.parametrize(
    "arguments", [(), ("--U", "6", "--beta", "3", "--mu", "-1.5", "--n-k", "8")], ids=["guide", "doped"]
)
def test_bethe_salpeter_equation_agrees_with_the_response_to_a_field(tmp_path, arguments):
    pytest.importorskip("triqs_tprf", reason="the lattice susceptibility needs triqs_tprf")
    output = output_of("lattice_susceptibility.py", tmp_path, *arguments)
    chi, slope = map(float, re.search(r"χ\(q = 0\) (\S+) +dM/dh (\S+)", output).groups())
    assert chi == pytest.approx(slope, rel=0.005)
    if not arguments:
        assert chi == pytest.approx(0.347, rel=0.01)  # from TPRF's guide, with CTHYB
