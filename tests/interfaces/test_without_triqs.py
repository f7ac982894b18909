import subprocess
import sys


def test_asking_for_the_solver_says_how_to_get_triqs():
    # None in sys.modules is Python's own way to make a package unavailable.
    script = "import sys; sys.modules['triqs'] = None; import triqs_vared; print('imported'); triqs_vared.Solver"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "imported"
    assert "ImportError" in run.stderr
    assert "https://triqs.github.io/triqs/latest/install.html" in run.stderr


def test_version_needs_no_triqs():
    script = "import sys; sys.modules['triqs'] = None; from triqs_vared.version import *; show_git_hash()"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("triqs_vared ") and run.stdout.endswith("without TRIQS\n")


def test_cthybs_modules_say_how_to_get_triqs():
    script = "import sys; sys.modules['triqs'] = None; import triqs_vared.tail_fit"
    assert "needs TRIQS" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
