"""A search that is cut short keeps a bath."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest

from models import paper_model
from support import pole_model
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.methods.variational.search import Search
from triqs_vared.model.workers import Stopped


@dataclass
class Hurried:
    """Serial workers whose time runs out after so many checkpoints."""

    limit: float

    def __post_init__(self):
        self.looks = count()

    def checkpoint(self):
        if next(self.looks) >= self.limit:
            raise Stopped

    checkpoint_together = checkpoint

    def map(self, function, items, seconds, label):
        self.checkpoint()
        return [function(item) for item in items]

    def alone(self):
        return self

    def patient(self):
        return Hurried(np.inf)

    def log(self, message, *args):
        pass


def cut_short(n_bath, mixing, limit):
    model = pole_model(paper_model(0.3, beta=50))
    search = Search(model, ClusterSolver(model, "native", Hurried(limit)))
    point = search.run(model.sites(n_bath), mixing, None)
    assert not search.converged
    return point, search


@pytest.mark.parametrize("mixing", ["all", "bath"])
@pytest.mark.parametrize("n_bath", [1, 2])
@pytest.mark.parametrize("limit", [0, 3, 8, 20])
def test_search_ends_with_a_bath_and_no_higher_than_it_has_been(limit, n_bath, mixing):
    point, search = cut_short(n_bath, mixing, limit)
    assert point.orbitals[0].shape[1] >= 2
    assert point.value <= min((value for _, value in search.history), default=np.inf) + 1e-9


def test_no_bath_is_added_where_none_was_asked_for():
    assert cut_short(0, "all", 0)[0].orbitals[0].shape[1] == 1
