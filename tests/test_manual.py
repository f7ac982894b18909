"""The code in the manual runs, and the scripts that keep its pages current notice a change."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import triqs_vared
from support import needs_triqs, rough
from triqs_vared import plot

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("doc/**/*.md")), ROOT / "benchmarks/README.md"]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def script(name, *arguments, folder=None):
    command = [sys.executable, ROOT / name, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=600, check=False)


@needs_triqs
def test_the_two_snippets_of_the_readme_give_the_same_self_energy():
    names = {}
    for block in python_blocks("README.md"):
        exec(block, names)
    assert names["S"].Sigma_iw["up"](0)[0, 0] == pytest.approx(names["result"].Sigma_iw["up"][0, 0, 0], abs=1e-4)


@rough
def test_the_advice_shows_a_case_where_the_estimate_works():
    names = {}
    (block,) = python_blocks("doc/how-to/bath_size.md")
    exec(block, names)
    assert 1 / 3 < names["difference"] / names["small"].error_estimate < 3


def test_the_page_on_spectra_shows_a_pinned_peak():
    names = {}
    (block,) = python_blocks("doc/how-to/real_axis.md")
    exec(block, names)
    assert names["G"]["up"][750].item() == pytest.approx(-2j, abs=0.01)


def test_the_page_on_numbers_shows_small_errors():
    names = {}
    (block,) = python_blocks("doc/how-to/spectra.md")
    exec(block, names)
    assert 0 < names["Z_error"]["up"].item() < 0.05 * names["Z"]["up"].item()


def test_the_page_on_two_particle_functions_sums_one_to_the_other():
    names = {}
    (block,) = python_blocks("doc/how-to/two_particle.md")
    exec(block, names)
    assert names["from_box"] == pytest.approx(names["chi"].susceptibility([0]).item(), rel=0.01)


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_to_files_and_headings():
    broken = [
        (page.name, target.name, anchor)
        for page in [ROOT / "README.md", *PAGES]
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = ROOT / "doc/README.md"
    assert {index, *(target for target, _ in links(index))} == set(PAGES)


def test_every_benchmark_has_one_place_for_its_table():
    sections = re.findall(r'^    "([\w-]+)": \(', (ROOT / "benchmarks/run.py").read_text(), re.MULTILINE)
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    guide = (ROOT / "benchmarks/README.md").read_text(encoding="utf-8")
    assert sections
    assert sorted(re.findall(r"(?s)<!-- ([\w-]+) -->\n.*?<!-- /\1 -->", text)) == sorted(sections)
    assert [name for name in sections if f"`{name}`" not in guide] == []


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("Z  0.605 error 4e-03", True),
        ("Z 0.620 error 2e-03", False),
        ("Z -0.600 error 2e-03", False),
        ("Z 0.600 error 2e-02", False),
        ("Z nan error 2e-03", False),
        ("Z 0.600", False),
    ],
)
def test_the_tutorial_allows_noise_but_no_other_change(printed, expected):
    agree = runpy.run_path(str(ROOT / "doc/run_tutorial.py"))["agree"]
    assert agree("Z 0.600 error 2e-03", printed) == expected


def test_a_page_with_old_output_fails_until_it_is_updated(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nx = 2\n```\n\nWords.\n\n```python\nprint(x + 1)\n```\n\n```text\n{}\n```\n"
    page.write_text(text.format(4))
    assert "lines [12]" in script("doc/run_tutorial.py", page, "--check").stderr
    script("doc/run_tutorial.py", page, "--update")
    assert page.read_text() == text.format(3)
    assert script("doc/run_tutorial.py", page, "--check").returncode == 0


@needs_triqs
def test_the_reference_covers_the_public_names_and_notices_a_change(tmp_path):
    page = tmp_path / "api.md"
    script("doc/make_api.py", page).check_returncode()
    text = page.read_text(encoding="utf-8")
    returned = ["Bath", "Correlation", "EffectiveModel", "Observables", "PoleModel", "Ranking", "Row", "SolverResults"]
    assert [name for name in [*triqs_vared.__all__, *plot.__all__, *returned] if f"\n### `{name}`" not in text] == []
    for cls in (triqs_vared.ImpurityProblem, triqs_vared.Result, triqs_vared.Solver, triqs_vared.SolverCore):
        public = [name for name in dir(cls) if not name.startswith("_")]
        assert [name for name in public if f"`{name}`" not in text and f".{name}`" not in text] == []

    page.write_text(text.replace("n_bath", "n_sites"), encoding="utf-8")
    assert "is not current" in script("doc/make_api.py", page, "--check").stderr
