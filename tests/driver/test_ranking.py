"""The table of flavours, and the paper's findings that it reproduces."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

from brute_force import BruteForce
from models import paper_model, random_model
from triqs_vared import ImpurityProblem, embed, rank_methods, slater, solve
from triqs_vared.driver.run import Run

STAND_IN = Path(__file__).resolve().parents[3] / "shared" / "cases" / "co_in_cu_standin.txt"


@pytest.fixture(scope="module")
def ranked():
    model = random_model(4, n_levels=4)
    problem = ImpurityProblem.from_poles(**model)
    return model, problem, rank_methods(problem)


def test_every_flavour_is_an_upper_bound_and_more_freedom_lowers_it(ranked):
    model, _, ranking = ranked
    value = {name: row.free_energy for name, row in ranking.items()}
    assert list(value.values()) == sorted(value.values()) and value[ranking.best] == min(value.values())
    assert BruteForce(**model).free_energy < value["general,all"] < value["uhf"] - 1e-3
    chains = [["uhf", "rhf"], *([f"{kind},all", f"{kind},bath"] for kind in ("general", "var", "fit0", "fit1", "fit2"))]
    chains += [
        [f"{kind},{mixing}" for kind in ("general", "var", f"fit{p}")] for p in range(3) for mixing in ("all", "bath")
    ]
    for chain in chains:
        assert np.diff([value[name] for name in chain]).min() > -1e-9, chain


@pytest.mark.parametrize(
    ("flavour", "options"),
    [
        ("uhf", {"method": "uhf"}),
        ("fit2,bath", {"method": "fit", "fit_weight": 2, "mixing": "bath"}),
        ("fit0,all", {"method": "fit", "fit_weight": 0}),
        ("var,bath", {"ansatz": "paper", "mixing": "bath"}),
        ("general,all", {}),
    ],
)
def test_a_row_is_what_solve_gives(ranked, flavour, options):
    _, problem, ranking = ranked
    found = solve(problem, n_bath=1, correction=False, **options).observables()
    assert ranking.as_dict()[flavour] == pytest.approx(found.as_dict(), abs=1e-5)


def test_embedding_a_rows_cluster_gives_its_free_energy(ranked):
    _, problem, ranking = ranked
    model = ranking["var,all"].effective_model
    again = embed(problem, energies=model.energies, couplings=model.couplings, h_loc0=model.h_loc0)
    assert again.free_energy == pytest.approx(ranking["var,all"].free_energy, abs=1e-7)


def test_text_and_data(ranked):
    ranking = ranked[2]
    lines = str(ranking).splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(ranking) == list(json.loads(json.dumps(ranking.as_dict())))
    assert float(lines[-1].split()[1]) == pytest.approx(max(row.free_energy for row in ranking.values()), abs=1e-6)
    assert ranking["rhf"].effective_model is None


def test_no_self_energy_is_computed(ranked, monkeypatch):
    monkeypatch.delattr(Run, "outcome")
    assert set(rank_methods(ranked[1], flavours=["fit1,all", "rhf"])) == {"fit1,all", "rhf"}


def test_a_cluster_that_holds_the_whole_bath_is_exact():
    model = random_model(0)
    ranking = rank_methods(ImpurityProblem.from_poles(**model), n_bath=3)
    values = [row.free_energy for name, row in ranking.items() if "," in name]
    assert values == pytest.approx([BruteForce(**model).free_energy] * 10, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"flavours": "uhf"}, TypeError, "flavours"),
        ({"flavours": ["fit3,all"]}, ValueError, "flavours"),
        ({"flavours": []}, ValueError, "flavours"),
        ({"n_bath": -1}, ValueError, "n_bath"),
        ({"spin_pairs": [("up", "x")]}, ValueError, "spin_pairs"),
        ({"max_memory": 1}, ValueError, "max_memory"),
    ],
)
def test_bad_arguments(ranked, options, error, name):
    with pytest.raises(error, match=name):
        rank_methods(ranked[1], **options)


@pytest.mark.parametrize("eps_b", [-3.0, -0.3, 0.0, 0.6, 1.0])
def test_the_general_ansatz_is_at_or_below_the_papers(eps_b):
    problem = ImpurityProblem.from_poles(**paper_model(eps_b, beta=np.inf), mesh_beta=40, n_iw=1001)
    ranking, exact = (
        rank_methods(problem, flavours=["uhf", "var,all", "general,all"]),
        solve(problem, n_bath=6).free_energy,
    )
    general, paper, uhf = (ranking[name].free_energy - exact for name in ("general,all", "var,all", "uhf"))
    assert 0 < general <= paper + 1e-9
    assert paper < 2e-3 and 0.03 < uhf < 0.15


@pytest.mark.skipif(not STAND_IN.exists(), reason="the stand-in for the bath of Co in Cu is not beside the checkout")
@pytest.mark.parametrize(
    ("power", "table_one"),
    [(0, [3.203, 1.563, -2.314, 1.049]), (1, [0.775, 0.606, -0.019, 0.170]), (2, [0.068, 0.223, -0.015, 0.156])],
)
def test_table_one(power, table_one):
    """The fit does not depend on the interaction, so one orbital at a time is enough."""
    energies, *couplings = np.loadtxt(STAND_IN).T
    found = []
    for V in couplings:
        problem = ImpurityProblem.from_poles(
            beta=40, h_loc0={"d": [[0.0]]}, energies={"d": energies}, couplings={"d": V}, h_int=[], n_iw=1001
        )
        cluster = solve(problem, n_bath=1, method="fit", fit_weight=power).cluster
        found += [cluster.energies["d"][0], abs(cluster.couplings["d"][0, 0])]
    assert found == pytest.approx(table_one, rel=0.01)


@pytest.mark.skipif(not STAND_IN.exists(), reason="the stand-in for the bath of Co in Cu is not beside the checkout")
def test_table_two_fit0_bath():
    energies, t2g, eg = np.loadtxt(STAND_IN).T
    F2 = 14 * 0.9 / 1.625
    problem = ImpurityProblem.from_poles(
        beta=40,
        h_loc0=dict.fromkeys(("up", "dn"), np.diag([-27.30, -27.30, -27.44, -27.30, -27.44])),
        energies=dict.fromkeys(("up", "dn"), np.tile(energies, 5)),
        couplings=dict.fromkeys(("up", "dn"), block_diag(t2g, t2g, eg, t2g, eg)),
        h_int=slater(2, F=[4.0, F2, 0.625 * F2], basis="cubic"),
        n_iw=1001,
    )
    found = rank_methods(problem, flavours=["fit0,bath"], chebyshev=5)["fit0,bath"].observables
    assert (found.occupation, found.spin) == pytest.approx((7.75, 1.06), abs=0.02)
