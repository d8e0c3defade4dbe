"""Choosing the purchases that are held out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from dyndemand.errors import require, require_at_least, require_one_of
from dyndemand.panel import Panel, Role
from dyndemand.panel.ragged import first_rows, ranks
from dyndemand.panel.split.shortening import shortened

_MARGIN = 1e-9  # it keeps 0.28 * 25, which is a hair above 7, from rounding up to 8
_NO_VALIDATION = (
    "No purchase is left for validation, as the data have too few different times for a window of "
    "this size. Raise data.split.validation_fraction, or take a lower data.split.fold."
)


class Window(NamedTuple):
    """The purchases on which a fold is scored, and those that come after them."""

    validation: Bool[np.ndarray, "purchases"]
    later: Bool[np.ndarray, "purchases"]


@dataclass(frozen=True)
class Split:
    """Which purchases are held out. They still count as history for later trips.

    Parameters
    ----------
    method : {"time", "random", "column", "none"}, default "time"
        "time" takes the latest purchases, "random" draws them, "column" follows the file's `split`
        column, and "none" trains on all.
    test_fraction : float, default 0.2
        The share that "random" and "time" hold out, between 0 and 1.
    per_consumer : bool, optional
        Whether "time" takes each consumer's last trips, and not everything after one moment. By
        default it does so only for files without a `time` column.
    validation_fraction : float, optional
        The share that is held out just before the test purchases, for choosing among settings.
        Its metrics start with `validation_`. "random" draws it, and for "column" it is a share of
        the purchases that are marked train.
    fold : int, optional
        With a `validation_fraction`, which window of that size is scored: 1 is the one just before
        the test purchases, 2 the one before that, and so on. All later purchases are left out of
        the panel, so a fold has no test purchases.

    Returns
    -------
    Split
        What `simulate` and the `read_` functions take as `split`.

    Raises
    ------
    InputError
        If the method is unknown, a share is not between 0 and 1, or none is left for training.

    Examples
    --------
    >>> import dyndemand as dd
    >>> split = dd.Split("time", test_fraction=0.25)
    >>> dd.simulate(consumers=10, trips=4, categories=1, basket_share=(1, 1), split=split)
    Panel(consumers=10, categories=1, products=10, train=30, test=10)
    >>> split = dd.Split("time", test_fraction=0.25, validation_fraction=0.25, fold=2)
    >>> dd.simulate(consumers=10, trips=4, categories=1, basket_share=(1, 1), split=split)
    Panel(consumers=10, categories=1, products=10, train=10, validation=10, test=0)
    """

    method: str = "time"
    test_fraction: float = 0.2
    per_consumer: bool | None = None
    validation_fraction: float | None = None
    fold: int | None = None

    def __post_init__(self) -> None:
        require_one_of("data.split.method", self.method, ("random", "time", "column", "none"))
        require(
            0 < self.test_fraction < 1,
            f"data.split.test_fraction is {self.test_fraction}. Set it between 0 and 1, "
            "or set data.split.method=none to hold nothing out.",
        )
        require_at_least("data.split.validation_fraction", self.validation_fraction or 0, 0)
        if self.fold is not None:
            require_at_least("data.split.fold", self.fold, 1)
            require(
                self.validation_fraction,
                "data.split.fold needs the size of a fold. Set data.split.validation_fraction, "
                "such as 0.1, or set data.split.fold=null.",
            )
            require(
                self.method != "random",
                "Folds follow each other in time, and data.split.method is random. Set it to time.",
            )
        require(
            (self.fold or 1) * self._validation_share < 1 - _MARGIN,
            f"data.split.validation_fraction is {self.validation_fraction}, which leaves no "
            "purchase for training" + (f" before fold {self.fold}" if self.fold else "") + ". "
            "Lower it.",
        )

    @property
    def _validation_share(self) -> float:
        """Of the purchases that are not for the test."""
        left = 1 - self.test_fraction if self.method in ("time", "random") else 1
        return (self.validation_fraction or 0) / left

    def apply(self, panel: Panel, seed: int, first_purchase: str = "none") -> Panel:
        """Give each purchase its role. For "column", the reader has marked the test purchases."""
        require_at_least("seed", seed, 0)
        if self.fold and panel.purchases.validation is None:  # or else the reader has cut the fold
            panel = self.fold_of(panel, first_purchase)
        notes = list(panel.notes)
        if first_purchase == "drop":
            count = panel.team.summed(_first_purchases(panel).sum())
            notes.append(f"First purchases in a category, used only as history: {count:,}.")
        panel = _without_first(panel, first_purchase)
        if self.fold:
            notes.append(
                f"Fold {self.fold} ends with its validation purchases. The later ones, and with "
                "them the test purchases, are left out."
            )
        else:
            panel = self._with_test(panel, seed)
            if self.method != "none" and not panel.has_role(Role.TEST).any():
                notes.append(
                    f"data.split.method={self.method} holds out no purchase of these data."
                )
            if self.validation_fraction:
                panel = with_validation(panel, self._validation(panel, seed))
        require(
            panel.has_role(Role.TRAIN).any()
            or (self.method == "column" and panel.has_role(Role.TEST).any()),
            "No purchase is left for training. Use more data, lower data.split.test_fraction, "
            "or set data.split.method=none.",
        )
        require(not self.validation_fraction or "validation" in panel.counts(), _NO_VALIDATION)
        return replace(panel, notes=tuple(notes))

    def fold_of(self, panel: Panel, first_purchase: str) -> Panel:
        """The panel up to the end of the fold, with its validation purchases held out."""
        validation, later = self.window(panel, first_purchase)
        return shortened(with_validation(panel, validation), ~later, bool(self.per_consumer))

    def window(self, panel: Panel, first_purchase: str) -> Window:
        """That of the fold, in a panel that has all purchases."""
        assert self.fold
        panel = self._with_test(_without_first(panel, first_purchase), seed=0)  # never random
        later = self._from_the_test_on(panel)
        require(
            not (later & panel.has_role(Role.TRAIN)).any(),
            "A fold needs the test purchases to come last, and the split column has train after "
            "test. Set data.split.per_consumer=true if they are each consumer's last trips, or "
            "else data.split.method=time.",
        )
        rows, validation = np.flatnonzero(~later), np.zeros_like(later)
        require(len(rows), _NO_VALIDATION)
        validation[rows] = self._latest(panel, rows, self.fold * self._validation_share)
        if self.fold > 1:
            later[rows] = self._latest(panel, rows, (self.fold - 1) * self._validation_share)
        require((validation & ~later).any(), _NO_VALIDATION)
        return Window(validation & ~later, later)

    def _with_test(self, panel: Panel, seed: int) -> Panel:
        role = panel.purchases.role.copy()
        usable = np.flatnonzero(role != Role.HISTORY)
        if self.method != "column" and len(usable):
            role[usable] = np.where(self._held_out(panel, usable, seed), Role.TEST, Role.TRAIN)
        return panel.with_roles(role)

    def _held_out(self, panel: Panel, rows: np.ndarray, seed: int) -> Bool[np.ndarray, "rows"]:
        if self.method == "none":
            return np.zeros(len(rows), dtype=bool)
        if self.method == "random":
            # A stream of its own, so that the split is independent of the simulated choices.
            return _drawn(len(rows), self.test_fraction, np.random.default_rng([seed, 1]))
        return self._latest(panel, rows, self.test_fraction)

    def _validation(self, panel: Panel, seed: int) -> Bool[np.ndarray, "purchases"]:
        """In a panel whose test purchases have their role."""
        marked, share = panel.has_role(Role.TRAIN), self._validation_share
        if self.method == "random":
            marked[marked] = _drawn(marked.sum(), share, np.random.default_rng([seed, 1, 1]))
        elif marked.any():
            # History counts, as in a fold: which purchases it has may depend on later ones.
            marked |= panel.has_role(Role.HISTORY) & ~self._from_the_test_on(panel)
            marked[marked] = self._latest(panel, np.flatnonzero(marked), share)
        return marked

    def _from_the_test_on(self, panel: Panel) -> Bool[np.ndarray, "purchases"]:
        bought, test = panel.purchases, panel.has_role(Role.TEST)
        if self.per_consumer:
            first = np.full(len(panel.consumers), np.inf)
            np.minimum.at(first, bought.consumer[test], bought.trip[test])
            return bought.trip >= first[bought.consumer]
        period = panel.period(test)
        return test if period.empty else np.array(bought.time >= period[0])

    def _latest(self, panel: Panel, rows: np.ndarray, share: float) -> Bool[np.ndarray, "rows"]:
        if self.per_consumer:
            bought = panel.purchases.take(rows)
            trip = ranks(bought.consumer, bought.trip)
            trips = np.bincount(bought.consumer[first_rows(trip)])
            held_out = np.minimum(np.ceil(share * trips - _MARGIN), trips - 1)
            return trip >= (np.cumsum(trips) - held_out)[bought.consumer]
        time = panel.purchases.time[rows]
        require(
            time.dtype.kind != "O",
            "Occasion ids that are text do not order the purchases of different consumers. "
            "Add a time column, or set data.split.per_consumer=true.",
        )
        moments, counts = panel.team.counted(time.values)
        share_from = np.cumsum(counts[::-1])[::-1] / counts.sum()
        require(len(share_from) > 1 or not self.validation_fraction, _NO_VALIDATION)
        require(
            len(share_from) > 1,
            "All purchases have the same time, so data.split.method=time cannot divide them. "
            "Set it to random or none.",
        )
        return time.values >= moments[1 + np.argmin(np.abs(share_from[1:] - share))]


def with_validation(panel: Panel, marked: Bool[np.ndarray, "purchases"]) -> Panel:
    """With these purchases held out for validation, unless they are only history."""
    held_out = marked & ~panel.has_role(Role.HISTORY)
    role = np.where(held_out, Role.TEST, panel.purchases.role).astype(np.int8)
    return replace(panel, purchases=replace(panel.purchases, role=role, validation=held_out))


def _first_purchases(panel: Panel) -> Bool[np.ndarray, "purchases"]:
    return (panel.purchases.trips_before == 0) & ~panel.has_role(Role.HISTORY)


def _without_first(panel: Panel, first_purchase: str) -> Panel:
    if first_purchase != "drop":
        return panel
    return panel.with_roles(np.where(_first_purchases(panel), Role.HISTORY, panel.purchases.role))


def _drawn(count: int, share: float, rng: np.random.Generator) -> Bool[np.ndarray, "count"]:
    return rng.permutation(count) < round(share * count)
