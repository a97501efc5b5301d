import numpy as np

from tests.shares import divide


def test_every_group_is_in_one_share_and_the_shares_are_about_equal():
    seconds = {f"group {i}": s for i, s in enumerate(np.random.default_rng(0).exponential(60, 80))}
    shares = divide([*seconds, "new"], 7, seconds)
    assert shares.keys() == {*seconds, "new"}
    totals = [sum(s for g, s in seconds.items() if shares[g] == number) for number in range(1, 8)]
    assert min(totals) > 0.9 * max(totals)
