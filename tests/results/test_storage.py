"""Saving, loading and pickling results."""

import copy
import os
import pickle
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from models import number, paper_model
from support import as_problem, bethe, distance, one_orbital, rough, small_model
from triqs_vared import ImpurityProblem, embed, load, solve
from triqs_vared.driver.results import from_bytes, make_result, to_bytes
from triqs_vared.files import image
from triqs_vared.results.result import contents, impurity_density_matrix
from triqs_vared.results.solution import ClusterDetail

pytestmark = rough

SMALL = {"energies": {"up": [0.1], "dn": [0.1]}, "couplings": {"up": [0.5], "dn": [0.5]}}
RESULTS = {
    "corrected": lambda: solve(bethe(doping=0.2), n_bath=1),
    "complex": lambda: solve(as_problem(small_model("spin-orbit"), "delta")),
    "atom": lambda: solve(as_problem(one_orbital(-1.0, [], [], 3.0, 5.0))),
    "zero temperature": lambda: solve(as_problem(paper_model(0.0, beta=np.inf)), n_bath=1, dynamics="variational"),
    "unrestricted": lambda: solve(as_problem(paper_model(0.3, V=0.3)), method="uhf"),
    "embedded": lambda: embed(bethe(), **SMALL, mixing="bath"),
    "with limits": lambda: solve(bethe(), 0, fit_weight=np.float32(1), max_time=np.inf, tolerance=10, threads=1),
}


def through_file(result, folder):
    result.save(folder / "result.h5")
    return load(str(folder / "result.h5"))


@pytest.fixture(scope="module")
def result():
    return solve(as_problem(small_model("one orbital")))


@pytest.mark.parametrize("name", RESULTS)
def test_everything_comes_back(name, tmp_path):
    first = RESULTS[name]()
    copies = [pickle.loads(pickle.dumps(first)), through_file(first, tmp_path), copy.deepcopy(first)]
    omega, n = np.linspace(-3, 3, 7), number((first.problem.gf_struct[0][0], 0))
    for second in copies:
        for field in ("G_iw", "Sigma_iw", "density", "Sigma_moments", "G_moments"):
            assert distance(getattr(first, field), getattr(second, field)) < 1e-13
        for function in ("G_w", "Sigma_w"):
            assert distance(getattr(first, function)(omega, 0.1), getattr(second, function)(omega, 0.1)) < 1e-12
        for field in ("free_energy", "error_estimate", "converged", "corrected", "route", "n_bath"):
            assert getattr(first, field) == getattr(second, field)
        assert str(first) == str(second) and str(first.pole_model) == str(second.pole_model)
        assert first.expectation(n) == pytest.approx(second.expectation(n), abs=1e-14)
        assert abs(impurity_density_matrix(first) - impurity_density_matrix(second)).max() < 1e-13


def test_loaded_result_serves_as_a_start_and_its_problem_solves(tmp_path):
    first = solve(bethe(doping=0.2), n_bath=1, mixing="bath")
    loaded = through_file(first, tmp_path)
    again = solve(loaded.problem, n_bath=1, mixing="bath", start=loaded)
    assert again.free_energy == pytest.approx(first.free_energy, abs=1e-6)
    assert through_file(loaded, tmp_path).free_energy == first.free_energy


def test_incomplete_image_leaves_the_state_deferred():
    first = solve(bethe(doping=0.2), n_bath=0)
    second = from_bytes(to_bytes(first))
    assert contents(first)[1].known.state is None and contents(second)[1].known.state is None
    assert second.free_energy == first.free_energy
    third = solve(bethe(doping=0.21), n_bath=0, start=first)
    assert from_bytes(to_bytes(third)).free_energy == third.free_energy


def test_any_block_names_keep_their_order(tmp_path):
    names = ["z/y", "", ".", "↑", "a%2Fb", "a/b"]
    problem = ImpurityProblem.from_poles(
        beta=2,
        h_loc0={name: 0.1 * i for i, name in enumerate(names)},
        energies=dict.fromkeys(names, ()),
        couplings=dict.fromkeys(names, ()),
        h_int=number(("", 0), (".", 0)),
    )
    first = solve(problem)
    second = through_file(first, tmp_path)
    assert list(second.G_iw) == names and distance(first.G_iw, second.G_iw) == 0


def test_file_is_readable_without_the_package(result, tmp_path):
    result.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == image.FORMAT_VERSION and file.attrs["format"] == "triqs_vared.Result"
        assert np.array_equal(file["Sigma_iw/up"], result.Sigma_iw["up"])


@pytest.mark.parametrize("error", [OSError("No space left on device"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("step", [(image, "write_tree"), (os, "fsync"), (os, "replace")], ids=lambda step: step[1])
def test_failed_save_leaves_the_old_file_whole(result, step, error, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    path = tmp_path / "result.h5"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(*step, fail)
    with pytest.raises(type(error)):
        result.save(path)
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


def test_save_keeps_links_and_permissions(result, tmp_path):
    target, link = tmp_path / "target.h5", tmp_path / "link.h5"
    target.touch(0o600)
    link.symlink_to(target)
    result.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert load(target).free_energy == result.free_energy


def test_paths_that_cannot_be_written(result, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder"):
        result.save(tmp_path / "missing" / "result.h5")
    with pytest.raises(IsADirectoryError, match="file name"):
        result.save(tmp_path)


def test_read_only_file_is_not_replaced(result, tmp_path):
    (path := tmp_path / "result.h5").write_bytes(b"earlier")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"result.h5.*read-only"):
        result.save(path)
    assert path.read_bytes() == b"earlier"


@pytest.mark.parametrize("name", ["pipe", "link"])
def test_what_is_no_regular_file_is_neither_replaced_nor_read(result, name, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    for call in (result.save, load):
        with pytest.raises(ValueError, match="not a regular file"):
            call(tmp_path / name)
    assert (tmp_path / name).is_fifo()


def test_name_as_long_as_the_system_allows(result, tmp_path):
    result.save(path := tmp_path / ("x" * 252 + ".h5"))
    assert load(path).free_energy == result.free_energy


def test_the_manual_names_every_entry(tmp_path):
    page, names = (Path(__file__).parents[2] / "doc" / "reference" / "files.md").read_text(), set()
    for name in ("corrected", "complex", "zero temperature", "unrestricted"):
        RESULTS[name]().save(tmp_path / "result.h5")
        with h5py.File(tmp_path / "result.h5") as file:
            file.visit((paths := []).append)
            names.update("/".join(paths).split("/"))
            names.update(file.attrs)
            names -= set(file["G_iw"])
    assert {name for name in names if not name.isdigit()} <= set(re.findall(r"\w+", " ".join(page.split("`")[1::2])))


def test_the_manual_names_every_entry_of_the_parts():
    page = (Path(__file__).parents[2] / "doc" / "reference" / "files.md").read_text()
    with h5py.File(Path(__file__).parents[1] / "formats" / "result_2_parts.h5") as file:
        names = {name for part in file["parts"].values() for name in part}
    assert "unfolded" in names and all(f"`{name}`" in page for name in names)


def test_a_cluster_keeps_its_rarity_and_charges_and_is_solved_with_them():
    record, source = contents(solve(bethe(doping=0.2), n_bath=4))
    own = record.solution.cluster
    cluster = replace(own, rarity=tuple(0.6 * np.sign(bath.energies) for bath in own.baths), charges=(0, 2))
    limited = make_result(
        replace(record, solution=replace(record.solution, detail=ClusterDetail(cluster))), source.known
    )
    loaded = from_bytes(to_bytes(limited))
    stored = contents(loaded)[0].solution.cluster
    assert stored.charges == (0, 2) and np.array_equal(stored.rarity, cluster.rarity)
    n = number(("up", 0))
    few, same, every = (
        r.correlation(n, n, n_bath=r.n_bath).tau([1.0])[0] for r in (limited, loaded, make_result(record, source.known))
    )
    assert few == same and 1e-5 < abs(few - every) < 0.1
