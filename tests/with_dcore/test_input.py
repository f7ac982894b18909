"""The input file is understood, or refused before DCore touches its files."""

from pathlib import Path

import pytest

from triqs_vared import run_dcore
from triqs_vared.interfaces.dcore.settings import read_settings

HEAD = "[impurity_solver]\nname = vared\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "n_bath = 2\ncorrection = False\ntolerance = 1e-3\n",
        HEAD + "n_bath{int} = 2\ncorrection{bool} = False\ntolerance{float} = 0.001\nn_cycles{int} = 5000\n",
        "[impurity_solver]\r\nname = 'Vared'\r\nn_bath: 2  # sites\r\ncorrection = false\r\ntolerance = 1E-3 \r\n",
        HEAD + "n_bath = 2\ncorrection = False\ntolerance = 1e-3\n[tool]\nNomega = 9\n[bse]\nh5_compression = gzip\n",
    ],
)
def test_options_as_they_are_typed(text):
    Path("in.ini").write_bytes(text.encode())
    assert read_settings(["in.ini"], "loop").options == {"n_bath": 2, "correction": False, "tolerance": 1e-3}


@pytest.mark.parametrize(
    ("text", "task", "message"),
    [
        (HEAD + "nbath = 2", "loop", "no option 'nbath'. Did you mean 'n_bath'"),
        (HEAD + "n_bath = -1", "loop", r"\[impurity_solver\] of in.ini: n_bath"),
        (HEAD + "tolerance = 0,001", "loop", "tolerance"),
        (HEAD + "n_bath{int} = 2.5", "loop", "Leave the type out"),
        (HEAD + "n_bath{int} = 2\nn_bath = 3", "loop", "n_bath is given twice"),
        (HEAD + "eta = -1", "loop", "eta"),
        (HEAD + "[control]\nmax_step = 0", "loop", "max_step"),
        (HEAD + "[control]\nmax_steps = 9", "loop", "'max_steps' is not allowed"),
        (HEAD + "[mpi]\ncommand = no_such_launcher -n #", "loop", "'no_such_launcher', which is not found"),
        (HEAD + "[model]\nseedname = other", "loop", "no other.h5 .* Run dcore_pre"),
        ("\ufeff" + HEAD, "loop", "byte order mark"),
        ("[impurity_solver]\nname = TRIQS/cthyb", "loop", "Set name = vared"),
        (HEAD, "spectrum", "Run the DMFT loop first"),
        (HEAD + "[tool]\nNomega = 9", "spectrum", r"\[tool\]"),
        (HEAD + "[model]\nnorb = 5", "bse", "vertex of 3 orbitals at most"),
        (HEAD, "bse", "comes with ChiQ"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(text, task, message):
    Path("in.ini").write_text(text, encoding="utf-8")
    Path("dcore.h5").touch()
    Path("dcore.out.h5").write_text("an earlier run")
    with pytest.raises((ValueError, FileNotFoundError, ImportError), match=message):
        run_dcore("in.ini", task=task)
    assert Path("dcore.out.h5").read_text() == "an earlier run"


def test_a_missing_input_file():
    with pytest.raises(FileNotFoundError, match=r"no input file 'in\.ini'"):
        run_dcore("in.ini")
