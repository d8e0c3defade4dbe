"""The paper's mixed logit benchmark, fitted to each category on its own."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.models.design import Design
from dyndemand.models.logit import Logit
from dyndemand.panel import Panel
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.terms import PRICE, ShelfValue, Term

_SPREAD = 2.5  # half-normal scale of σ, per standard deviation of the term


@dataclass(frozen=True)
class MixedLogit(Logit):
    """The logit with coefficients that differ between consumers.

        u[i, j, t] = α[j] − η[i] price[j, t] + ξ[i] δ[i, j, t − 1]

    Within each category, η[i] and ξ[i] are independent normals with a learnt mean and standard
    deviation σ. So are the coefficients of the `random_covariates`. Any other covariate has one
    coefficient per category.

    Parameters
    ----------
    inertia : bool, default True
        Include δ, which marks what the consumer last bought in the category.
    incidence : bool, default False
        Also model whether a consumer buys in a category on a trip.
    quantity : bool, default False
        Also model the units of a purchase, the stock at home and the trips, for forecasts. It needs
        `incidence`.
    stockouts : bool, default False
        Experimental. Infer the weeks in which a listed product was not on the shelf, and fit
        without them.
    baskets : bool, default False
        Experimental. Let a purchase in one category move the odds of a purchase in the others.
        It turns `incidence` on.
    stores : bool, default False
        Experimental. Also model which store a trip goes to. It turns `incidence` on.
    season : float, optional
        With incidence and times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the price table that move prices and not demand.
    nests : str, default "none"
        The attribute whose products are close substitutes, "auto" to pick one, or "none".
    price_covariates : sequence of str, optional
        Covariates that are made from price, and so move with it. Each is a name, or `name:way`
        with the way `proportional` (the default), `log`, `discount`, `percent_off` or `saving`.
    robust : bool, default True
        Let no outlying price or covariate set the scale of a prior.
    random_covariates : sequence of str, optional
        Covariates whose coefficients differ between consumers too. One with levels gets an
        independent normal for each of its terms.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> spread = dd.fit(panel, dd.MixedLogit()).heterogeneity()
    >>> bool((spread.query("term == 'price'")["mean"] > 0).all())
    True
    """

    name: ClassVar[str] = "mixed_logit"
    most_batches: ClassVar[int] = 5  # more shrink σ

    _: KW_ONLY
    random_covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_names("random_covariates")

    def terms(self, panel: Panel) -> tuple[Term, ...]:
        for name in self.random_covariates:
            require(
                any(name in _names_of(covariate) for covariate in panel.covariates),
                f"model.random_covariates names {name!r}, which is not among the data's "
                f"covariates {list(panel.covariates)}. Add it to data.covariates.",
            )
        return super().terms(panel)

    def prior(self, design: Design) -> Coefficients:
        terms = len(design.terms)
        random = [PRICE, design.place("inertia")] if self.inertia else [PRICE]
        random += [
            f
            for f, term in enumerate(design.terms)
            if isinstance(term, ShelfValue) and _names_of(term.name) & set(self.random_covariates)
        ]
        theta = design.normal("theta", 1.0, "unit", random=len(random))
        sigma = jnp.abs(design.normal("sigma", _SPREAD, "category", random=len(random)))
        loading = np.eye(terms)[:, random] * sigma[:, None, :] / design.spread[:, :, None]
        return super().prior(design)._replace(theta=theta, loading=loading[design.category])

    @property
    def settles_quickly(self) -> bool:
        return not self.instruments and self.nests == "none"

    def units(self, panel: Panel) -> tuple[int, Int[np.ndarray, "runs"]]:
        runs = len(panel.purchases.run_start) - 1
        return runs, np.arange(runs)

    def unit_ids(self, panel: Panel) -> pd.Index:
        bought, first = panel.purchases, panel.purchases.run_start[:-1]
        return pd.Index(bought.consumer[first].astype(np.int64) << 32 | bought.category[first])

    def populations(self, panel: Panel) -> list[tuple[Int[np.ndarray, "units"], slice]]:
        category, start = (
            panel.purchases.category[panel.purchases.run_start[:-1]],
            panel.catalog.start,
        )
        runs = pd.Series(category).groupby(category).indices
        return [(rows, slice(start[c], start[c + 1])) for c, rows in runs.items()]


def _names_of(term: str) -> set[str]:
    """A level's term, such as `display[front vs none]`, also goes by its covariate's name."""
    return {term, Regressor.named(term).covariate}
