"""The input file is understood, or refused before DCore touches its files."""

import logging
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
        HEAD + "n_bath{int} = 02\ncorrection{bool} = 0\ntolerance {float} = .001\n[post]\nbroadening = 0.1\n",
        HEAD + "n_bath = 02\ncorrection{bool} = no  # as it is slow\ntolerance{str} = 1e-3\n",
    ],
)
def test_options_as_they_are_typed(text):
    Path("in.ini").write_bytes(text.encode())
    assert read_settings(["in.ini"], "loop").options == {"n_bath": 2, "correction": False, "tolerance": 1e-3}


def read(lines):
    Path("in.ini").write_text(HEAD + "\n".join(lines))
    return read_settings(["in.ini"], "loop")


@pytest.mark.parametrize(
    "lines",
    [
        ["timelimit{int} = 30", "exec_path{str} = $HOME/hybmat", "measurement.G1.n_legendre{int} = 40"],
        ["MAX_TIME{int} = 30", "cthyb.SWEEPS{int}=1000", "MEASURE_gw{int} = 1", "neglect_offdiagonal{bool} = False"],
        ["MC.n_msr{int} = 1000", "control.flag_tp{bool} = False"],
        ["n_cycles = 1000", "move_double{bool} = True", "fit_max_moment{int} = 3", "measure_G_l{bool} = True"],
        ["calc_gw{bool} = True"],
        ["fit_gtol{float} = 1e-7", "ph_symmetric{bool} = True", "exct{int} = 4"],
        ["particle_numbers{str} = [2,3]", "gf_solver{str} = gmres"],
    ],
    ids=["ALPS", "ALPS segment", "JO", "TRIQS", "Hubbard-I", "pomerol and HPhi", "scipy"],
)
def test_the_options_of_other_solvers_are_named_in_one_line_and_dropped(lines, caplog):
    with caplog.at_level(logging.INFO, "triqs_vared"):
        assert read([*lines, "fit_weight = 2"]).options == {"fit_weight": 2}
    (message,) = caplog.messages
    assert message.endswith("no effect here: " + ", ".join(line.split("{")[0].split()[0] for line in lines))


def test_the_names_that_cthyb_shares_keep_its_meaning():
    assert read(["max_time{int} = 30", "loc_n_max{int} = 1"]).options == {"max_time": 30, "loc_n_max": 1}
    assert read(["max_time{int} = -1"]).options == {}


def test_the_log_says_what_n_bath_counts(caplog):
    with caplog.at_level(logging.INFO, "triqs_vared"):
        read(["n_bath{int} = 3"])
    assert "n_bath = 3 counts the bath sites of each orbital" in caplog.text


@pytest.mark.parametrize(
    ("text", "task", "message"),
    [
        (HEAD + "nbath = 2", "loop", "no option 'nbath'. Did you mean 'n_bath'"),
        (HEAD + "fit_wieght{int} = 2", "loop", "Did you mean 'fit_weight'"),
        (HEAD + "Max_time = 60", "loop", "Did you mean 'max_time'"),
        (HEAD + "correction{bool} = Flase", "loop", "correction must be True, False or None"),
        (HEAD + "cthyb.SWEEPS{int} = 1e8", "loop", "cannot convert '1e8'"),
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
