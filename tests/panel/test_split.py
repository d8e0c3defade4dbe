import numpy as np
import pandas as pd
import pytest

from dyndemand.datasets.simulator import simulate
from dyndemand.errors import InputError
from dyndemand.panel import Role
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.transactions import read_transactions

PRICES = pd.DataFrame({"category": "tea", "product": ["a", "b"], "time": 0, "price": 1.0})


def read(times, marks=None, **options):
    """Each consumer buys both products at each of their times."""
    rows = [(who, time, "tea", p) for who in times for time in times[who] for p in "ab"]
    purchases = pd.DataFrame(rows, columns=["consumer", "time", "category", "product"])
    if marks:
        purchases["split"] = purchases["time"].map(marks)
    return read_transactions(purchases, PRICES, **options)


def trips(panel, role):
    """The trips that have this role, each of which must have it for both its purchases."""
    bought = panel.purchases.take(panel.has_role(role))
    pairs = list(zip(panel.consumers[bought.consumer], bought.time, strict=True))
    assert pairs[::2] == pairs[1::2]
    return pairs[::2]


def test_random_holds_out_its_share_and_follows_the_seed():
    panels = [read({"x": range(50)}, split=Split("random", 0.3), seed=s) for s in (0, 0, 1)]
    assert [panel.counts()["test"] for panel in panels] == [30] * 3
    assert panels[0].fingerprint == panels[1].fingerprint != panels[2].fingerprint


def test_random_favours_no_trip():
    panel = simulate()
    purchases = np.bincount(panel.purchases.trip)[1:]
    held_out = np.bincount(panel.purchases.trip, panel.has_role(Role.TEST))[1:]
    assert (abs(held_out - 0.2 * purchases) < 4 * np.sqrt(0.2 * 0.8 * purchases)).all()


def test_time_is_the_default_and_cuts_everyone_at_one_moment():
    panel = read({"x": range(1, 6), "y": range(4, 9)})
    assert trips(panel, Role.TEST) == [("y", 7), ("y", 8)]


def test_per_consumer_rounds_up_and_leaves_a_trip_for_training():
    panel = read({"x": range(6), "y": [9], "z": [1, 2]}, split=Split(per_consumer=True))
    assert trips(panel, Role.TEST) == [("x", 4), ("x", 5), ("z", 2)]
    assert len(trips(read({"x": range(25)}, split=Split("time", 0.28, True)), Role.TEST)) == 7


def test_column_follows_the_file():
    marks = {1: "train", 2: " Test", 3: "TRAIN"}
    assert trips(read({"x": [1, 2, 3]}, marks, split="column"), Role.TEST) == [("x", 2)]
    assert "split column is not used" in read({"x": [1, 2, 3]}, marks).notes[0]


def test_none_trains_on_all():
    panel = read({"x": [1, 2]}, split="none")
    assert panel.has_role(Role.TRAIN).all()
    assert panel.notes == ()


def test_a_split_that_holds_nothing_out_says_so():
    assert "holds out no purchase" in read({"x": [1]}, split=Split(per_consumer=True)).notes[0]


@pytest.mark.parametrize("method", ["random", "time", "column", "none"])
def test_dropped_first_trips_are_history_and_counted(method):
    marks = {1: "test", 2: "train", 3: "test"}
    panel = read({"x": [1, 2, 3], "y": [2, 3]}, marks, split=method, first_purchase="drop")
    assert trips(panel, Role.HISTORY) == [("x", 1), ("y", 2)]
    assert "First purchases in a category, used only as history: 4." in panel.notes


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Split("last"), "random, time, column, none"),
        (lambda: Split(test_fraction=1), "between 0 and 1"),
        (lambda: read({"x": [1], "y": [1]}), "same time"),
        (lambda: read({"x": [1]}, first_purchase="drop"), "No purchase is left"),
        (lambda: read({"x": [1]}, split="column"), "no column 'split'"),
        (lambda: read({"x": [1]}, {1: "valid"}, split="column"), "'valid'. Write train or test"),
        (lambda: read({"x": [1]}, split="random", seed=-1), "seed is -1"),
    ],
)
def test_impossible_splits_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
