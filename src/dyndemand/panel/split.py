"""Choosing the purchases that are held out."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from dyndemand.errors import require, require_at_least, require_one_of
from dyndemand.panel import Panel, Role
from dyndemand.panel.ragged import first_rows, ranks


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

    Returns
    -------
    Split
        What `simulate` and the `read_` functions take as `split`.

    Raises
    ------
    InputError
        If the method is unknown, or the share is not between 0 and 1.

    Examples
    --------
    >>> import dyndemand as dd
    >>> split = dd.Split("time", test_fraction=0.25)
    >>> dd.simulate(consumers=10, trips=4, categories=1, basket_share=(1, 1), split=split)
    Panel(consumers=10, categories=1, products=10, train=30, test=10)
    """

    method: str = "time"
    test_fraction: float = 0.2
    per_consumer: bool | None = None

    def __post_init__(self) -> None:
        require_one_of("data.split.method", self.method, ("random", "time", "column", "none"))
        require(
            0 < self.test_fraction < 1,
            f"data.split.test_fraction is {self.test_fraction}. Set it between 0 and 1, "
            "or set data.split.method=none to hold nothing out.",
        )

    def apply(self, panel: Panel, seed: int, first_purchase: str = "none") -> Panel:
        """Give each purchase its role. For "column", the reader has marked the test purchases."""
        require_at_least("seed", seed, 0)
        role, notes = panel.purchases.role.copy(), list(panel.notes)
        if first_purchase == "drop":
            first = (panel.purchases.trips_before == 0) & (role != Role.HISTORY)
            role[first] = Role.HISTORY
            count = panel.team.summed(first.sum())
            notes.append(f"First purchases in a category, used only as history: {count:,}.")
        usable = np.flatnonzero(role != Role.HISTORY)
        if self.method != "column" and len(usable):
            role[usable] = np.where(self._held_out(panel, usable, seed), Role.TEST, Role.TRAIN)
        require(
            (role == Role.TRAIN).any() or (self.method == "column" and len(usable)),
            "No purchase is left for training. Use more data, lower data.split.test_fraction, "
            "or set data.split.method=none.",
        )
        if self.method != "none" and not (role == Role.TEST).any():
            notes.append(f"data.split.method={self.method} holds out no purchase of these data.")
        return replace(panel.with_roles(role), notes=tuple(notes))

    def _held_out(self, panel: Panel, rows: np.ndarray, seed: int) -> Bool[np.ndarray, "rows"]:
        if self.method == "none":
            return np.zeros(len(rows), dtype=bool)
        if self.method == "random":
            # A stream of its own, so that the split is independent of the simulated choices.
            shuffled = np.random.default_rng([seed, 1]).permutation(len(rows))
            return shuffled < round(self.test_fraction * len(rows))
        if self.per_consumer:
            bought = panel.purchases.take(rows)
            trip = ranks(bought.consumer, bought.trip)
            trips = np.bincount(bought.consumer[first_rows(trip)])
            # The margin keeps 0.28 * 25, which is a hair above 7, from rounding up to 8.
            held_out = np.minimum(np.ceil(self.test_fraction * trips - 1e-9), trips - 1)
            return trip >= (np.cumsum(trips) - held_out)[bought.consumer]
        time = panel.purchases.time[rows]
        require(
            time.dtype.kind != "O",
            "Occasion ids that are text do not order the purchases of different consumers. "
            "Add a time column, or set data.split.per_consumer=true.",
        )
        moments, counts = panel.team.counted(time.values)
        share_from = np.cumsum(counts[::-1])[::-1] / counts.sum()
        require(
            len(share_from) > 1,
            "All purchases have the same time, so data.split.method=time cannot divide them. "
            "Set it to random or none.",
        )
        return time.values >= moments[1 + np.argmin(np.abs(share_from[1:] - self.test_fraction))]
