import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")
pytest.importorskip("mpi4py", reason="running on two ranks needs mpi4py")

from interfaces import on_two_ranks

# Open MPI's settings for a container, and for shared memory only; other implementations ignore them.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "^tcp",
    "OMP_NUM_THREADS": "1",
}


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    if shutil.which("mpirun") is None:
        pytest.skip("running on two ranks needs mpirun")
    folder = tmp_path_factory.mktemp("mpi")
    command = ["mpirun", "-np", "2", sys.executable, on_two_ranks.__file__, str(folder)]
    subprocess.run(command, env=os.environ | ENVIRONMENT, check=True, timeout=600)
    return [json.loads(Path(folder, f"{rank}.json").read_text()) for rank in range(2)]


def test_every_rank_has_the_same_bits(ranks):
    for name in ("bits", "density_matrix", "free_energy", "generic"):
        assert ranks[0][name] == ranks[1][name], name
    assert ranks[1]["U"] == 7 / 3
    assert ranks[1]["copy"] == ranks[0]["bits"]


def test_two_ranks_agree_with_one(ranks, tmp_path):
    subprocess.run([sys.executable, on_two_ranks.__file__, str(tmp_path)], check=True, timeout=600)
    alone = json.loads((tmp_path / "0.json").read_text())
    assert ranks[1]["Sigma"] == pytest.approx(alone["Sigma"], abs=1e-6)
    assert ranks[1]["G2"] == pytest.approx(alone["G2"], abs=1e-5)


def test_only_the_first_rank_logs_and_warns(ranks):
    assert ranks[0]["log"] > 0 and ranks[0]["warnings"] > 0
    assert ranks[1]["log"] == ranks[1]["warnings"] == 0


def test_an_error_on_one_rank_reaches_both(ranks):
    assert all("G0_iw['down'] contains NaN" in rank["error"] for rank in ranks)
