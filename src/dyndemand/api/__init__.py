"""The library's face: `fit`, `load`, and the `Fit` that users hold. It owns no logic."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dyndemand import fitting
from dyndemand.api.base import a_panel, warn
from dyndemand.api.estimates import Estimates
from dyndemand.api.outcome import Outcome
from dyndemand.api.planner import Planner
from dyndemand.api.topics.coefficients import Coefficients
from dyndemand.api.topics.elasticities import Elasticities
from dyndemand.api.topics.offers import Offers
from dyndemand.api.topics.predictions import Predictions
from dyndemand.api.topics.pricing import Pricing
from dyndemand.api.topics.refits import Refits
from dyndemand.api.topics.scenarios import Scenarios
from dyndemand.decisions.targeting import Campaign
from dyndemand.economics.export import to_arviz
from dyndemand.economics.guard import Doubt
from dyndemand.economics.results import Results, results_of
from dyndemand.errors import require
from dyndemand.inference import SVI
from dyndemand.inference.base import Estimate, Method
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models import HierarchicalFactor, StoreFactor
from dyndemand.models.base import Model
from dyndemand.panel import Panel
from dyndemand.posterior.coefficients import train_log_likelihood
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.scores import held_out_scores
from dyndemand.progress import working
from dyndemand.readers.dialect import Dialect, columns_of
from dyndemand.readers.product_rows import find_categories
from dyndemand.storage import saved_model
from dyndemand.storage.checkpoint_names import checkpoint_in
from dyndemand.storage.verification import verify

__all__ = ["Campaign", "Doubt", "Fit", "Outcome", "Planner", "fit", "load"]


class Fit(Predictions, Coefficients, Elasticities, Scenarios, Offers, Pricing, Estimates, Refits):
    """A fitted model, from `fit` or `load`. Its results are worked out when first asked for.

    Every `lower` and `upper` bound a 95% interval. Scenarios start from the last shelves in the
    data. So do prices, unless the fit has quantities and starts them from the regular ones.

    In the examples, `fit` is a logit with incidence and instruments on two simulated categories
    of three products, `shop` is one with quantities, and `stores` a fit of weekly sales.

    Attributes
    ----------
    panel : Panel
        The data.
    model : Model
        The model, with its options.
    inference : SVI, NUTS or Stan
        The method, with its options.
    seed : int
        The seed of the estimation and of all posterior draws.
    totals : Fit or None
        If the purchases came with everyone's weekly sales, the fit of those. It then answers all
        that is about units: elasticities, diversion, forecasts, plans and prices.

    Examples
    --------
    >>> panel = dd.simulate(
    ...     consumers=150, categories=2, products=3, incidence=True, cost_shock_sd=0.5
    ... )
    >>> fit = dd.fit(panel, dd.Logit(incidence=True, instruments=["cost"]))
    >>> fit.panel.counts()["products"]
    6
    """

    def __init__(
        self,
        panel: Panel,
        model: Model,
        inference: Method,
        seed: int,
        estimate: Estimate,
        metrics: dict[str, Any] | None = None,
        dialect: Dialect | None = None,
        totals: "Fit | None" = None,
    ) -> None:
        self.panel, self.model, self.inference, self.seed = panel, model, inference, seed
        self._estimate, self._metrics = estimate, metrics
        self.dialect = dialect or Dialect()
        self.totals: Fit | None = totals

    def __repr__(self) -> str:
        return f"Fit({self.model}, {self.panel}, converged={self.converged})"

    @property
    def cards(self) -> "Fit":
        """This fit without its `totals`, which answers for the card holders alone.

        Examples
        --------
        >>> fit.cards is fit
        True
        """
        if self.totals is None:
            return self
        alone = copy(self)
        alone.totals = None
        return alone

    @property
    def converged(self) -> bool:
        """Whether the estimation came to rest.

        Examples
        --------
        >>> fit.converged
        True
        """
        return all(each._estimate.diagnostics["converged"] for each in (self, self._chain))

    @property
    def trace(self) -> pd.DataFrame:
        """The course of the estimation, as `step, elbo`. NUTS leaves it empty.

        Examples
        --------
        >>> bool(fit.trace["elbo"].iloc[-1] > fit.trace["elbo"].iloc[0])
        True
        """
        return pd.DataFrame({"step": self._estimate.steps, "elbo": self._estimate.elbo})

    def warnings(self, categories: Iterable[object] | None = None) -> list[str]:
        """Reasons to doubt this fit.

        Parameters
        ----------
        categories : iterable, optional
            The ids of some categories. Warnings that concern only others are left out.

        Returns
        -------
        list of str
            Each says what to do about it.

        Examples
        --------
        >>> fit.warnings()
        []
        """
        fits = [self] if self.totals is None else [self.totals, self]
        if categories is None:
            return list(dict.fromkeys(text for each in fits for text in each._results.warnings()))
        named = [categories] if isinstance(categories, str) else list(categories)
        places = find_categories([each.panel for each in fits], named)
        found = (each._results.warnings(own) for each, own in zip(fits, places, strict=True) if own)
        return list(dict.fromkeys(text for each in found for text in each))

    def checks(self) -> pd.DataFrame:
        """The model's responses beside those that the price changes in its own data show.

        Returns
        -------
        DataFrame
            `check, category, observed, predicted, se, passed, note`. The first rows pool all
            categories, and their `category` is empty. `se` is that of the gap. Where there is too
            little data, `passed` is empty. For a failed check, `note` names the answers in doubt.

        Examples
        --------
        >>> checks = fit.checks()
        >>> checks.loc[checks["category"].isna(), "check"].tolist()
        ['own', 'rival', 'after', 'after 2', 'future price', 'shuffled', 'deal weeks']
        """
        return self._results.checks.table.copy()

    def metrics(self) -> dict[str, Any]:
        """Scores on the held-out purchases, if there are any, and how the fit went.

        Returns
        -------
        dict
            Among others `log_loss`, `accuracy`, the same of a `baseline_`, and `converged`. The
            scores are those of the test purchases. Those of any validation purchases have the same
            names after `validation_`, and those of the `totals` after `totals_`.

        Examples
        --------
        >>> fit.metrics()["log_loss"] < fit.metrics()["baseline_log_loss"]
        True
        """
        if self._metrics is None:
            scores = {}
            if self.panel.tills is None:
                scores = held_out_scores(self._fitted, self._results.held_out)
                scores["train_log_likelihood"] = train_log_likelihood(self._fitted)
            self._metrics = {
                **scores,
                **self._results.checks.metrics(),
                **self._estimate.diagnostics,
            }
        if self.totals is None:
            return dict(self._metrics)
        of_totals = {f"totals_{name}": value for name, value in self.totals.metrics().items()}
        return self._metrics | of_totals | {"converged": self.converged}

    def reading(
        self,
        *,
        columns: Mapping[str, str] | None = None,
        format: Mapping[str, Any] | None = None,
        categorical: Sequence[str] | None = None,
        shelves: Mapping[str, Any] | None = None,
        cards: Mapping[str, Any] | None = None,
        reconcile: Mapping[str, Any] | None = None,
    ) -> "Fit":
        """The same fit, for tables of prices, changes or costs that are written in another way.

        Parameters
        ----------
        columns, format, categorical, shelves, cards, reconcile : optional
            As `read_transactions` takes them. Keys that are not given stay as in the run's files.

        Returns
        -------
        Fit
            It shares its estimates with this one.

        Examples
        --------
        >>> shelf = pd.DataFrame({"category": 1, "sku": [1, 2, 3], "price": 4.0})
        >>> fit.reading(columns={"product": "sku"}).predict_next(shelf)["product"].max().item()
        3
        """
        given = {"columns": columns, "format": format, "categorical": categorical}
        given |= {"shelves": shelves, "cards": cards, "reconcile": reconcile}
        options, other = {k: v for k, v in given.items() if v is not None}, copy(self)
        shelf_columns = *columns_of(self.panel.covariates), *getattr(self.model, "instruments", ())
        other.dialect = self.dialect.updated(options, shelf_columns)
        return other

    def to_arviz(self, *, latent: bool = False, log_likelihood: bool = False) -> Any:
        """The posterior for ArviZ.

        Parameters
        ----------
        latent : bool, default False
            Add the model's own variables. Factors rotate, so judge no convergence by those.
        log_likelihood : bool, default False
            Add that of each training purchase under each draw, which `arviz.loo` needs.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses, with `coefficient`, `heterogeneity` and
            `elasticity`.

        Examples
        --------
        >>> fit.to_arviz().posterior["elasticity"].dims
        ('chain', 'draw', 'product', 'kind')
        """
        return to_arviz(self._results, getattr(self.inference, "chains", 1), latent, log_likelihood)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a folder that `load` opens. It holds the purchases too, which are the history.

        Parameters
        ----------
        folder : path
            A new or empty folder, or one with an earlier model, which is replaced.

        Examples
        --------
        >>> fit.save("model")
        >>> dd.load("model").metrics() == fit.metrics()
        True
        """
        saved_model.write(Path(folder).resolve(), self._stored())

    def _stored(self) -> saved_model.Stored:
        stored = self.panel, self.model, self.inference, self.seed, self._estimate
        totals = self.totals._stored() if self.totals else None
        return saved_model.Stored(*stored, self.cards.metrics(), self.dialect, totals)

    @property
    def _chain(self) -> "Fit":
        """The fit that answers for all shoppers, as far as there is one."""
        return self.totals or self

    @cached_property
    def _fitted(self) -> FittedModel:
        return FittedModel.of(
            self.model, self._estimate, self.panel, self.seed, self.inference.draws
        )

    @cached_property
    def _results(self) -> Results:
        return results_of(self._fitted)


def fit(
    panel: Panel,
    model: Model | None = None,
    inference: Method | None = None,
    *,
    seed: int = 0,
    checkpoint: str | PathLike[str] | Checkpoint | None = None,
    warm_start: Fit | None = None,
    totals: StoreFactor | None = None,
) -> Fit:
    """Fit a model to the panel's training purchases.

    Parameters
    ----------
    panel : Panel
        The data, from `simulate` or one of the `read_` functions.
    model : Model, optional
        By default `HierarchicalFactor()`, and for weekly sales `StoreFactor()`.
    inference : SVI, NUTS or Stan, optional
        By default `SVI()`.
    seed : int, default 0
        The same seed repeats the result.
    checkpoint : path, optional
        A folder in which SVI keeps its state until it returns. After an interruption, the same
        call goes on from that state.
    warm_start : Fit, optional
        An earlier fit of the same model. SVI begins where that ended, and needs fewer steps.
    totals : StoreFactor, optional
        The model of the weekly sales that came with the purchases. By default it has 4 free nests.

    Returns
    -------
    Fit
        The fitted model. Its warnings are logged.

    Raises
    ------
    InputError
        On an unusable argument.
    FitError
        If the estimation breaks down.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> dd.fit(panel, dd.Logit()).converged
    True
    """
    if model is None:
        model = StoreFactor() if a_panel(panel).tills else HierarchicalFactor()
    inference = SVI() if inference is None else inference
    panel = fitting.prepared(a_panel(panel), model, inference, seed)
    earlier = None if warm_start is None else _earlier(warm_start, model, panel, inference)
    beside = fitting.prepared_totals(panel, totals, inference, seed)
    kept = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint()
    if not isinstance(checkpoint, Checkpoint | None):
        require(isinstance(inference, SVI), "Only SVI can keep a checkpoint.")
        kept = checkpoint_in(checkpoint, panel, model, inference, int(seed), earlier)
    panel, model, estimate = fitting.fitted_to(panel, model, inference, int(seed), kept, earlier)
    fitted = Fit(panel, model, inference, int(seed), estimate)
    if beside:
        start = warm_start.totals if warm_start else None
        fitted.totals = _of_totals(*beside, fitted, start)
    with working("Checking the fit"):
        warnings = fitted.warnings()
    warn(warnings)
    if kept is not checkpoint:  # a caller with its own deletes it once the results are on disk
        kept.delete()
    return fitted


def load(folder: str | PathLike[str]) -> Fit:
    """Open a model's or a run's folder. `dyndemand.load` also finds one in MLflow."""
    return _restored(saved_model.read(Path(folder)), Path(folder))


def _restored(stored: saved_model.Stored, folder: Path) -> Fit:
    fitted = Fit(*stored._replace(totals=stored.totals and _restored(stored.totals, folder)))
    verify(fitted._fitted, stored.metrics, folder)
    return fitted


def _of_totals(panel: Panel, model: StoreFactor, svi: SVI, cards: Fit, start: Fit | None) -> Fit:
    earlier = _earlier(start, model, panel, svi) if start else None
    found = fitting.fitted_to_sales(
        panel, model, svi, cards.seed, Checkpoint(), earlier, cards._fitted
    )
    return Fit(*found[:2], svi, cards.seed, found[2])


def _earlier(start: Fit, model: Model, panel: Panel, inference: Method) -> Earlier:
    require(isinstance(start, Fit), "warm_start must be a Fit. Open a saved one with dd.load().")
    require(
        isinstance(inference, SVI) and isinstance(start.inference, SVI),
        "A warm start needs inference=svi, for the earlier fit and for this one.",
    )
    require(
        fitting.is_alike(start.model, model) and start.panel.covariates == panel.covariates,
        f"The warm start is a fit of {start.model} with the covariates "
        f"{list(start.panel.covariates)}. Use that model and those covariates, or start afresh.",
    )
    return Earlier(start.model, start.panel, start._estimate.posterior)
