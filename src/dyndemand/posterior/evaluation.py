"""One pass over the posterior draws, which gives predictions and everything that scores them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.engines.engine import Predicted, Totals
from dyndemand.engines.layout import layout_order
from dyndemand.errors import FitError
from dyndemand.panel import Panel, Purchases
from dyndemand.panel.ragged import expand, narrow, ranges, starts_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.turns import in_turns

_PER_PIECE = 2**19  # alternatives


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Posterior-mean probabilities of the purchases in `rows`, for each product of the category."""

    panel: Panel
    rows: Int[np.ndarray, "predicted"]
    start: Int[np.ndarray, "predicted+1"]
    probability: Float[np.ndarray, "alternatives"]
    log_chosen: Float[np.ndarray, "predicted"]
    truth: Float[np.ndarray, "alternatives"]  # empty if unknown
    totals: Totals

    @property
    def cells(self) -> Int[np.ndarray, "alternatives"]:
        first = self.panel.shelves.start[self.panel.purchases.shelf[self.rows]]
        return ranges(first, np.diff(self.start))

    def offers(self) -> tuple[Int[np.ndarray, "offers"], Int[np.ndarray, "offers"]]:
        """The purchase and the cell of each row of `predictions`."""
        cells = self.cells
        offered = self.panel.shelves.available[cells]
        return self.rows[expand(np.diff(self.start))[0][offered]], cells[offered]

    def pieces(self) -> Iterator["Evaluation"]:
        """The same rows, so few at a time that their tables are small. There is at least one."""
        firsts = np.unique(self.start[:-1] // _PER_PIECE, return_index=True)[1][1:]
        for first, end in pairwise([0, *firsts, len(self.rows)]):
            own = slice(self.start[first], self.start[end])
            yield replace(
                self,
                rows=self.rows[first:end],
                start=self.start[first : end + 1] - own.start,
                probability=self.probability[own],
                log_chosen=self.log_chosen[first:end],
                truth=self.truth[own],
            )

    def outcomes(self) -> tuple[Float[np.ndarray, "offers"], Bool[np.ndarray, "offers"]]:
        """The probability of each offer, and whether it was taken."""
        offered, chosen = self.panel.shelves.available[self.cells], np.zeros(self.start[-1], bool)
        chosen[self.start[:-1] + self.panel.purchases.choice[self.rows]] = True
        return self.probability[offered].astype(float), chosen[offered]

    def predictions(self) -> pd.DataFrame:
        return _predictions(self.panel, self.panel.purchases.take(self.rows), self.probability)

    def predictions_in_pieces(self) -> Iterator[pd.DataFrame]:
        """Those of the whole team, in the panel's order. Only process 0 gets the rows."""
        panel, team, start = self.panel, self.panel.team, self.start
        if team.count == 1:
            yield from (piece.predictions() for piece in self.pieces())
            return
        for own in team.stretches(
            panel.purchases.consumer[self.rows], len(panel.consumers), start[-1]
        ):
            bought = panel.purchases.take(self.rows[own]).each(team.collected)
            probability = team.collected(self.probability[start[own.start] : start[own.stop]])
            order, sizes = (
                np.argsort(bought.consumer, kind="stable"),
                panel.catalog.sizes[bought.category],
            )
            probability = probability[ranges(starts_of(sizes)[order], sizes[order])]
            yield _predictions(panel, bought.take(order), probability)


def _predictions(
    panel: Panel, bought: Purchases, probability: Float[np.ndarray, "alternatives"]
) -> pd.DataFrame:
    row, place = expand(panel.catalog.sizes[bought.category])
    offered = panel.shelves.available[panel.shelves.start[bought.shelf][row] + place]
    row, place = row[offered], place[offered]
    table = pd.DataFrame(
        {
            "consumer": panel.consumers[bought.consumer[row]],
            "time": bought.time[row],
            "category": panel.catalog.categories[bought.category[row]],
            "product": panel.catalog.products[panel.catalog.start[bought.category][row] + place],
            "probability": probability[offered].astype(float),
            "chosen": place == bought.choice[row],
        }
    )
    if bought.validation is None:
        return table
    return table.assign(split=np.where(bought.validation[row], "validation", "test"))


def evaluate(
    fitted: FittedModel,
    wanted: Bool[np.ndarray, "purchases"],
    skip: Float[np.ndarray, "purchases"] | None = None,
) -> Evaluation:
    panel = fitted.panel
    predicted = to_predict(panel, wanted)
    if skip is not None:
        predicted = predicted._replace(skip=skip[layout_order(panel)].astype(np.float32))
    totals, seen = in_turns(fitted, predicted)
    totals = Totals(*map(panel.team.summed, totals))
    require_finite(*totals)
    rows, probability = np.flatnonzero(wanted), predicted.probability
    seen = seen[panel.purchases.category[rows]]
    probability /= np.repeat(
        seen.astype(np.min_scalar_type(fitted.draws)), np.diff(predicted.start)
    )
    log_chosen = predicted.log_chosen - np.log(seen, dtype=float)
    return Evaluation(
        panel, rows, predicted.start, probability, log_chosen, predicted.truth, totals
    )


def require_finite(*results: np.ndarray) -> None:
    if not all(np.isfinite(result).all() for result in results):
        raise FitError(
            "Some predicted probabilities are not finite. Look for extreme prices or covariates."
        )


def to_predict(panel: Panel, wanted: Bool[np.ndarray, "purchases"] | None = None) -> Predicted:
    """Empty sums for these purchases, or for none."""
    wanted = np.zeros(len(panel.purchases), dtype=bool) if wanted is None else wanted
    sizes = narrow(panel.catalog.sizes)[panel.purchases.category]
    truth = () if panel.truth is None else panel.truth.probability[np.repeat(wanted, sizes)]
    number = (np.cumsum(wanted, dtype=np.int32) * wanted - 1)[layout_order(panel)]
    return Predicted.empty(number, starts_of(sizes[wanted]), truth)
