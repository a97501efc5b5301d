"""Searches that share their climbs, on bowls whose minima are known."""

from functools import partial

import numpy as np
import pytest

from atsmjax.estimation import batch, lanes, pooling
from atsmjax.numerics import placement

BOWL = lanes.Minimiser(lambda shared, own, z: (((z - shared.sum() - own) ** 2).sum(), z), "bowl")


def search(number):
    """Searches differ in their data, its shape, and how many climbs and laps they ask for."""
    ends, shared = [], np.full(1 + number % 2, float(number))
    for lap in range(number % 4):
        items = [(lap + np.arange(2.0) * k, np.zeros(2), np.eye(2), np.int64(50)) for k in (1, 2)]
        items = items[: 1 + number % 3]
        for item, end in zip(items, pooling.climbs(BOWL, shared, items), strict=True):
            np.testing.assert_allclose(end.z, shared.sum() + item[0], atol=1e-3)
        ends.append(lap)
    return number, len(ends)


@pytest.mark.parametrize("vectorised", [False, True])
def test_each_search_gets_its_own_climbs_as_others_end_and_begin(vectorised, monkeypatch):
    monkeypatch.setenv("ATSMJAX_VECTORISE", str(int(vectorised)))
    sizes, run = [], batch.run

    def counted(program, shared, items, **options):
        sizes.append(len(items))
        return run(program, shared, items, **options)

    monkeypatch.setattr(batch, "run", counted)
    ends = pooling.together([partial(search, i) for i in range(17)], placement.place(), 3)
    assert ends == [(i, i % 4) for i in range(17)]
    assert 2 < max(sizes) <= 6


def test_a_climb_that_fails_ends_every_search(monkeypatch):
    def failing(*arguments, **options):
        raise ZeroDivisionError

    monkeypatch.setattr(batch, "run", failing)
    with pytest.raises(ZeroDivisionError):
        pooling.together([partial(search, i) for i in range(9)], placement.place(), 2)
