"""What `run_dcore` refuses before it needs DCore. The runs are in with_dcore/."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from triqs_vared import run_dcore


def error_after(statement):
    script = f"import sys; {statement}; from triqs_vared import run_dcore; run_dcore('in.ini')"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, encoding="utf-8", check=False).stderr


def test_the_missing_extra_is_named():
    assert 'pip install ".[dcore]"' in error_after("sys.modules['dcore'] = None")


@pytest.mark.skipif(find_spec("mpi4py") is None, reason="this needs mpi4py")
def test_mpi_in_the_main_process_is_refused():
    assert "DCore starts MPI itself" in error_after("import mpi4py")


@pytest.mark.parametrize("arguments", [{"np": 0}, {"task": "plot"}, {"input_file": 3}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        run_dcore(**{"input_file": "in.ini", **arguments})
