import threading

import numpy as np
import pytest
import torch

from torchroles.errors import InputError
from torchroles.runtime import (
    Component,
    current_budget,
    from_config,
    memory_budget,
    parallel_map,
    parallel_ranges,
    split,
    to_config,
)


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def test_torch_sets_the_number_of_threads(threads):
    threads(1)
    assert set(parallel_map(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}
    threads(3)
    meeting = threading.Barrier(3, timeout=60)
    assert sorted(parallel_map(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


def test_an_error_in_a_thread_reaches_the_caller(threads):
    threads(2)
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda x: 1 / x, [3, 2, 1, 0, 1])


def test_ranges_cover_the_items_once(threads):
    threads(2)
    work = np.cumsum([0, *np.random.default_rng(0).zipf(2, 500)])
    pieces = parallel_ranges(lambda a, b: list(range(a, b)), range(20, 500), work, grain=10)
    assert len(pieces) > 1
    assert [item for piece in pieces for item in piece] == list(range(20, 500))


def test_a_split_follows_the_work():
    assert split(0, 4, 2, np.array([0, 3, 4, 5, 6])) == [range(1), range(1, 4)]
    assert [len(piece) for piece in split(0, 1, 3)] == [0, 0, 1]


@pytest.mark.parametrize(("size", "expected"), [("4GB", 4e9), ("1.5 MiB", 1.5 * 2**20), (2e9, 2e9)])
def test_budgets(size, expected):
    with memory_budget(size):
        assert current_budget() == expected


@pytest.mark.parametrize("size", ["much", "0GB", -1])
def test_bad_budgets(size):
    with pytest.raises(InputError, match="4GB"), memory_budget(size):
        pass


def test_components_round_trip():
    class Part(Component):
        def __init__(self, inner=None, limit=float("inf")):
            self.inner, self.limit = inner, limit

    part = from_config(to_config(Part({"component": [Part(limit=2)]})))
    assert (part.limit, part.inner["component"][0].limit) == (float("inf"), 2)
