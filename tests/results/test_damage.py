"""A damaged file is refused. It never gives other numbers, and never takes the process down."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from triqs_vared import load
from triqs_vared.driver.results import from_bytes, to_bytes
from triqs_vared.files import format_1, hdf5

FORMATS = Path(__file__).parents[1] / "formats"
SIGMA = {1: "record/dynamics/sigma", 2: "self_energy/Sigma_iw"}


@pytest.fixture(params=[1, 2])
def stored(request, tmp_path):
    """A copy of a file, and the name of its self-energy."""
    return shutil.copy(FORMATS / f"result_{request.param}.h5", tmp_path / "result.h5"), SIGMA[request.param]


def flipped(image, bit):
    return image[: bit // 8] + bytes([image[bit // 8] ^ (1 << bit % 8)]) + image[bit // 8 + 1 :]


def test_one_flipped_bit_is_refused_or_changes_nothing():
    image = (FORMATS / "result_2.h5").read_bytes()
    whole, refused = to_bytes(from_bytes(image)), 0
    for bit in np.random.default_rng(0).integers(8 * len(image), size=150).tolist():
        try:
            result = from_bytes(flipped(image, bit))
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            assert to_bytes(result) == whole
    assert refused > 50


def test_changed_number(stored):
    path, sigma = stored
    with h5py.File(path, "r+") as file:
        file[sigma][3] *= 1 + 1e-6
    with pytest.raises(ValueError, match=r"result.h5.*damaged.*(checksum|contradicts)"):
        load(path)


def test_missing_part(stored):
    path, sigma = stored
    with h5py.File(path, "r+") as file:
        del file[sigma]
    with pytest.raises(ValueError, match=r"result.h5.*damaged"):
        load(path)


@pytest.mark.parametrize("length", [0, 5, 5000])
def test_file_that_is_cut_short(stored, length):
    path = stored[0]
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match=r"result.h5.*damaged.*no HDF5 file"):
        load(path)


def virtual(file, name, values, other):
    layout = h5py.VirtualLayout(values.shape, values.dtype)
    layout[...] = h5py.VirtualSource(other, "values", values.shape)
    file.create_virtual_dataset(name, layout)


POINTERS = {
    "cyclic": lambda file, name, *_: file.__setitem__(name, file[name.partition("/")[0]]),
    "soft link": lambda file, name, *_: file.__setitem__(name, h5py.SoftLink(f"/{name}")),
    "link to another file": lambda file, name, _, other: file.__setitem__(name, h5py.ExternalLink(other, "values")),
    "data in another file": lambda file, name, v, other: file.create_dataset(name, data=v, external=f"{other}.raw"),
    "another file": virtual,
    "impossible": lambda file, name, *_: file.create_dataset(name, (10**7, 10**6), float, chunks=(10, 10)),
}


@pytest.mark.parametrize("message", POINTERS)
def test_entry_that_points_elsewhere(stored, message, tmp_path):
    path, sigma = stored
    with h5py.File(path, "r+") as file, h5py.File(tmp_path / "other.h5", "w") as other:
        other["values"] = values = file[sigma][()]
        del file[sigma]
        POINTERS[message](file, sigma, values, other.filename)
    with pytest.raises(ValueError, match=f"result.h5.*{sigma}.*{message}"):
        load(path)


def test_notes_that_a_user_adds_do_no_harm(stored):
    before = load(stored[0])
    with h5py.File(stored[0], "r+") as file:
        file["mu"], file.attrs["comment"] = 0.3, "iteration 7"
    assert load(stored[0]).free_energy == before.free_energy


def test_copy_into_the_older_structures_of_hdf5_still_opens(stored, tmp_path):
    with h5py.File(stored[0]) as file, h5py.File(tmp_path / "copy.h5", "w", libver="earliest") as copy:
        copy.attrs.update(file.attrs)
        for name in file:
            file.copy(name, copy)
    assert load(tmp_path / "copy.h5").free_energy == load(stored[0]).free_energy


def test_newer_format_and_foreign_file(stored):
    with h5py.File(stored[0], "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"result.h5.*version 99.*Upgrade"):
        load(stored[0])
    with h5py.File(stored[0], "w") as file:
        file["G_iw"] = [1.0]
    with pytest.raises(ValueError, match=r"result.h5.*no triqs_vared result"):
        load(stored[0])


@pytest.fixture
def change_reader(tmp_path, monkeypatch):
    """Run a line of code in the process that reads old files, before it begins."""

    def change(line):
        source = Path(hdf5.__file__).read_text().replace("\n    _serve()", f"\n    {line}\n    _serve()")
        (reader := tmp_path / "reader.py").write_text(source)
        monkeypatch.setattr(hdf5, "__file__", str(reader))

    return change


@pytest.mark.parametrize(
    "line",
    [
        "read_tree = lambda *_: os.kill(os.getpid(), signal.SIGSEGV)",
        "_READER_SECONDS, read_tree = 2, lambda *_: any(iter(int, 1))",
    ],
)
def test_crash_or_endless_loop_of_the_library_on_an_old_file_is_a_refusal(change_reader, line):
    change_reader(line)
    with pytest.raises(ValueError, match=r"damaged.*crashes or stalls"):
        load(FORMATS / "result_1.h5")


def test_reader_that_dies_before_it_sees_the_file_is_no_damage(change_reader):
    expected = load(FORMATS / "result_1.h5").free_energy
    change_reader("os.kill(os.getpid(), signal.SIGKILL)")
    assert load(FORMATS / "result_1.h5").free_energy == expected


def test_reader_that_is_ended_from_outside_is_no_damage(change_reader):
    change_reader("read_tree = lambda *_: os.kill(os.getpid(), signal.SIGKILL)")
    with pytest.raises(RuntimeError, match="ended from outside"):
        load(FORMATS / "result_1.h5")


def failing(kind):
    def fail(*_):
        raise kind("our own")

    return fail


@pytest.mark.parametrize("kind", [AttributeError, KeyError, TypeError, MemoryError])
def test_error_of_our_reader_is_no_damage(stored, kind, monkeypatch):
    monkeypatch.setattr("sys.executable", "")
    monkeypatch.setattr(hdf5, "_members", failing(kind))
    with pytest.raises(kind, match="our own"):
        load(stored[0])


def test_wrong_call_of_the_library_is_no_damage(monkeypatch):
    monkeypatch.setattr(hdf5, "_members", lambda group: group["no such entry"])
    with pytest.raises(RuntimeError, match="cannot read even what it has just written"):
        load(FORMATS / "result_2.h5")


def test_error_in_the_conversion_of_format_1_is_not_called_damage(monkeypatch):
    monkeypatch.setattr(format_1, "_model", failing(KeyError))
    with pytest.raises(ValueError, match=r"could not be converted.*our own.*Keep the file"):
        load(FORMATS / "result_1.h5")


def test_old_file_opens_where_no_process_can_be_started(monkeypatch):
    expected = load(FORMATS / "result_1.h5").free_energy
    monkeypatch.setattr("sys.executable", "")
    assert load(FORMATS / "result_1.h5").free_energy == expected


def test_damaged_list_of_links_does_not_crash_the_library():
    """MALLOC_PERTURB_ fills new memory with rubbish, so that a crash does not depend on what the heap held before."""
    script = f"""
import re, runpy
hdf5 = runpy.run_path({hdf5.__file__!r})
image, refused = open({str(FORMATS / "result_2.h5")!r}, "rb").read(), 0
for at in (match.start() + 30 for match in re.finditer(b"FHDB|BTLF", image)):
    try:
        hdf5["read_tree"](image[:at] + bytes([image[at] ^ 1]) + image[at + 1 :], [], ["self_energy"])
    except hdf5["Unreadable"]:
        refused += 1
print(refused)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"MALLOC_PERTURB_": "165"}, capture_output=True, check=True
    )
    assert int(run.stdout.split()[-1]) > 0
