"""CI relies on ``--no-skips`` to notice a missing dependency."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SKIPS = {
    "in the body": "def test(): pytest.skip({!r})",
    "by a mark": "@pytest.mark.skipif(True, reason={!r})\ndef test(): pass",
    "in a fixture": "@pytest.fixture\ndef tool(): pytest.skip({!r})\ndef test(tool): pass",
    "on collection": "pytest.importorskip('no_such_module', reason={!r})",
}


def run_pytest(folder, source, *options, name="test_it.py", triqs=True):
    tests = folder / "tests"
    (tests / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), tests)
    (folder / "pytest.ini").write_text("[pytest]")
    (folder / "triqs.py").touch()
    (tests / "test_passing.py").write_text("def test(): pass")
    (tests / name).write_text("import pytest\n" + source)
    hide = "" if triqs else "sys.modules['triqs'] = None; "
    command = [sys.executable, "-c", f"import sys, pytest; {hide}sys.exit(pytest.main())", "tests", *options]
    environment = os.environ | {"PYTEST_ADDOPTS": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("kind", SKIPS)
def test_a_skip_fails(tmp_path, kind):
    run = run_pytest(tmp_path, SKIPS[kind].format("no mpirun"), "--no-skips")
    assert run.returncode != 0
    assert "forbids this skip: no mpirun" in run.stdout


def test_a_skip_passes_without_the_option(tmp_path):
    assert run_pytest(tmp_path, SKIPS["in the body"].format("no mpirun")).returncode == 0


@pytest.mark.parametrize(
    ("name", "reason", "allowed"),
    [
        ("test_it.py", "the reference cases are not beside the checkout", True),
        ("interfaces/test_solid_dmft.py", "the run needs solid_dmft", True),
        ("interfaces/test_solid_dmft.py", "the plugin needs TRIQS", False),
        ("plugin/test_other.py", "the run needs solid_dmft", False),
    ],
)
def test_only_the_named_skips_are_allowed(tmp_path, name, reason, allowed):
    run = run_pytest(tmp_path, SKIPS["on collection"].format(reason), "--no-skips", name=name)
    assert (run.returncode == 0) == allowed
    assert ("1 passed, 1 skipped" if allowed else "forbids this skip") in run.stdout


def test_missing_triqs_fails(tmp_path):
    run = run_pytest(tmp_path, "", "--no-skips", triqs=False)
    assert run.returncode != 0
    assert "--no-skips needs TRIQS" in run.stderr
