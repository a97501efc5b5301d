"""Dividing the long tests into shares that take about as long as each other.

Tests that use the same programs form a group, and stay together. `durations.json` has the seconds
that each group took when `pytest --record-durations` last ran it. They need only be rough.
"""

import json
from collections import Counter
from pathlib import Path

import pytest

DURATIONS = Path(__file__).with_name("durations.json")
_UNKNOWN = 45  # seconds, for a group that has not been timed


def group_of(item):
    return item.get_closest_marker("xdist_group").args[0]


def rotates(item):
    return item.get_closest_marker("slow") and not item.get_closest_marker("every_share")


def divide(groups, count, seconds):
    """The share of each group, from 1. The longest goes first, into the share that has least."""
    totals, shares = [0.0] * count, {}
    for group in sorted(groups, key=lambda group: (-seconds.get(group, _UNKNOWN), group)):
        shares[group] = 1 + (least := totals.index(min(totals)))
        totals[least] += seconds.get(group, _UNKNOWN)
    return shares


def select(items, share):
    """The items of a share such as "2/3", with the longest groups first so that none runs late."""
    seconds = json.loads(DURATIONS.read_text())
    for item in filter(rotates, items):
        item.user_properties.append(("group", group_of(item)))  # for the `Recorder`
    if share:
        number, count = map(int, share.split("/"))
        if not 1 <= number <= count:
            raise pytest.UsageError(f"There is no share {share}. Count from 1.")
        shares = divide({group_of(item) for item in items if rotates(item)}, count, seconds)
        items = [item for item in items if not rotates(item) or shares[group_of(item)] == number]
    return sorted(items, key=lambda item: -seconds.get(group_of(item), 0) if rotates(item) else 0)


class Recorder:
    def __init__(self):
        self.seconds = Counter()

    def pytest_runtest_logreport(self, report):
        if group := dict(report.user_properties).get("group"):
            self.seconds[group] += report.duration

    def pytest_sessionfinish(self):
        new = {group: round(seconds) for group, seconds in self.seconds.items()}
        both = json.loads(DURATIONS.read_text()) | new
        DURATIONS.write_text(json.dumps(both, indent=0, sort_keys=True) + "\n")
