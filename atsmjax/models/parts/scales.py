"""Typical sizes, which give the parameters' coordinates one meaning at every time step."""


def speed(periods_per_year: int) -> float:
    """τ: mean reversion of 120% a year, over one period."""
    return 1.2 / periods_per_year


def shock_size(periods_per_year: int) -> float:
    """The one-period change in a per-period rate that moves by 1 point in a year."""
    return 0.01 / periods_per_year**1.5
