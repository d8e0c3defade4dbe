"""Fitting, saving and loading, and what a fit says of itself."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api.economics import Economics
from dyndemand.economics.elasticities import (
    Draws,
    elasticities,
    expansion_draws,
    switching_draws,
    true_elasticities,
)
from dyndemand.errors import require, require_at_least
from dyndemand.fitting import extended
from dyndemand.inference import SVI
from dyndemand.inference.base import Estimate, Method
from dyndemand.inference.resources import Resources
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models import HierarchicalFactor
from dyndemand.models.base import Model
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.registry import class_path
from dyndemand.panel import Panel, Role
from dyndemand.panel.identification import estimable
from dyndemand.panel.memory import Size
from dyndemand.posterior import incidence_tables as incidence_tables
from dyndemand.posterior import shock_tables as endogeneity
from dyndemand.posterior.coefficients import Population, train_log_likelihood
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.export import to_arviz
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import merge, merge_next
from dyndemand.posterior.new_data.prediction import predict
from dyndemand.posterior.demand.responses import Responses
from dyndemand.posterior.scores import scores
from dyndemand.posterior.verdict import verdict
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.tables import Source
from dyndemand.readers.upcoming import upcoming
from dyndemand.storage import saved_model as storage
from dyndemand.storage.checkpoint_names import checkpoint_in
from dyndemand.storage.options import edited, is_built_in

log = logging.getLogger(__name__)

# Each purchase's log probability comes from a few dozen operations in float32.
_ROUNDING = 64 * float(np.finfo(np.float32).eps)


class Fit(Economics):
    """A fitted model, from `fit` or `load`. Its results are worked out when first asked for."""

    def __init__(
        self,
        panel: Panel,
        model: Model,
        inference: Method,
        seed: int,
        estimate: Estimate,
        metrics: dict[str, Any] | None = None,
        dialect: Dialect | None = None,
    ) -> None:
        self.panel, self.model, self.inference, self.seed = panel, model, inference, seed
        self._estimate, self._metrics = estimate, metrics
        self.dialect = dialect or Dialect()

    def __repr__(self) -> str:
        return f"Fit({self.model}, {self.panel}, converged={self.converged})"

    @property
    def converged(self) -> bool:
        return self._estimate.diagnostics["converged"]

    @property
    def trace(self) -> pd.DataFrame:
        """`step, elbo`."""
        return pd.DataFrame({"step": self._estimate.steps, "elbo": self._estimate.elbo})

    def warnings(self) -> list[str]:
        """Reasons to doubt this fit, each with what to do about it."""
        return [*self._estimate.warnings, *verdict(self._population)]

    def metrics(self) -> dict[str, Any]:
        """Scores on the held-out purchases, if there are any, and how the fit went."""
        if self._metrics is None:
            self._metrics = {
                **scores(self._held_out),
                "train_log_likelihood": train_log_likelihood(self._fitted, self.inference.draws),
                **self._estimate.diagnostics,
            }
        return dict(self._metrics)

    def predict(self, panel: Panel | None = None) -> pd.DataFrame:
        """Posterior-mean probabilities of all purchases in `panel`, or of the held-out ones.

        The columns are `consumer, time, category, product, probability, chosen`, with a row per
        available product. For a `panel`, `new_consumer` and `new_product` flag what the fit has not
        learnt about. Each consumer's history carries on from the fitted data. A new consumer is
        inferred from their earlier trips, and a new product starts from its category's prior.
        """
        if panel is None:
            return self._held_out.predictions()
        _require_panel(panel)
        merged = merge(self.panel, panel, self._shocked if len(self.panel.shelves.shock) else None)
        return predict(self._fitted, merged, self.inference.draws)

    def predict_in_pieces(self) -> Iterator[pd.DataFrame]:
        """The table of `predict()`, about two million rows at a time."""
        return (piece.predictions() for piece in self._held_out.pieces())

    def predict_next(
        self, prices: Source, *, after: Panel | None = None, store: object = None
    ) -> pd.DataFrame:
        """What each consumer buys next in each of their categories, at these prices.

        `prices` has `category, product, price` and the covariates, for every product on offer.
        With `time`, each product's latest row holds. With `consumer`, each has their own prices.
        `store` picks one store's rows, and `after` adds purchases made since the fit. The columns
        are `consumer, category, product, probability, new_consumer, new_product`.
        """
        if after is not None:
            _require_panel(after)
        past = [self.panel] if after is None else [self.panel, after]
        merged = merge_next(self.panel, after, upcoming(prices, self.dialect, past, store))
        return predict(self._fitted, merged, self.inference.draws).drop(columns=["time", "chosen"])

    def predict_incidence(self) -> pd.DataFrame:
        """`consumer, time, category, probability, bought`, for each category on held-out trips."""
        return incidence_tables.predictions(self._fitted)

    def coefficients(self) -> pd.DataFrame:
        """Utility coefficients averaged over consumers, in the data's units, with 95% intervals.

        The columns are `term, category, product, mean, sd, lower, upper`. `price` is negative where
        demand slopes down. Intercepts are centred within their category.
        """
        return self._population.table(self._population.average)

    def terms(self) -> pd.DataFrame:
        """`term, nature`: `shelf` for price and covariates, and otherwise `habit` or `taste`.

        A promotion moves habit, and leaves taste alone.
        """
        terms = self._fitted.design.terms
        return pd.DataFrame([(t.name, t.nature) for t in terms], columns=["term", "nature"])

    def incidence(self) -> pd.DataFrame:
        """`term, category, mean, sd, lower, upper`: effects on the log odds of buying on a trip."""
        return incidence_tables.coefficients(self._fitted)

    def instruments(self) -> pd.DataFrame:
        """For each category, the instruments' strength and the size of the demand shocks.

        `f_statistic`, `partial_r2` and `weak` are of the pricing equation. `priced_shock`, with
        `_lower` and `_upper`, is the utility that comes with a price one standard deviation above
        that equation, and is 0 if prices are exogenous. `unpriced_shock` is the rest's deviation.
        """
        return endogeneity.table(self._pricing, self._estimate.posterior)

    def heterogeneity(self) -> pd.DataFrame:
        """Like `coefficients`, for each coefficient's standard deviation over consumers."""
        return self._population.table(self._population.spread)

    def elasticities(self, *, truth: bool = False) -> pd.DataFrame:
        """Own-price elasticities over all purchases, with 95% intervals.

        The columns are `category, product, kind, mean, lower, upper`. Kind `average` is the mean
        over the occasions on which the product was on offer, and `market` is the elasticity of its
        total demand. `truth` adds a column with the simulator's own values. With incidence,
        `switching` and `expansion` split `mean` into the choice and the category's sales.
        """
        table = elasticities(self.panel, self._switching, self._expansion)
        return table.assign(truth=true_elasticities(self.panel)) if truth else table

    def to_arviz(self, *, latent: bool = False) -> Any:
        """InferenceData with `coefficient`, `heterogeneity` and `elasticity`.

        `latent` adds the model's own variables. Factors rotate, so judge no convergence by those.
        """
        elasticity = self._switching + (0 if self._expansion is None else self._expansion)
        return to_arviz(self._population, elasticity, getattr(self.inference, "chains", 1), latent)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a folder that `load` opens. It holds the purchases too, which are the history."""
        stored = self.panel, self.model, self.inference, self.seed, self._estimate, self.metrics()
        storage.write(Path(folder).resolve(), storage.Stored(*stored, self.dialect))

    @cached_property
    def _fitted(self) -> FittedModel:
        sampler = FittedModel.of(self.model, self._estimate.posterior, self.panel, self.seed)
        return replace(sampler, incidence=self._estimate.incidence)

    @cached_property
    def _held_out(self) -> Evaluation:
        return evaluate(self._fitted, self.panel.has_role(Role.TEST), self.inference.draws)

    @property
    def _switching(self) -> Draws:
        return switching_draws(self.panel, self._held_out.totals)

    @property
    def _expansion(self) -> Draws | None:
        if self._estimate.incidence is None:
            return None
        return expansion_draws(self.panel, self._responses(None, None))

    def _responses(self, category: object, draws: int | None) -> list[Responses]:
        if self._estimate.incidence is None or category is not None or draws is not None:
            return super()._responses(category, draws)
        return self._all_responses

    @cached_property
    def _all_responses(self) -> list[Responses]:
        """Kept only with incidence, where every table of elasticities needs them."""
        return super()._responses(None, None)

    def _shocked(self, panel: Panel) -> Panel:
        return endogeneity.with_shocks(panel, self._pricing, self._estimate.posterior)

    @cached_property
    def _pricing(self) -> PricingEquation:
        instruments = getattr(self.model, "instruments", ())
        require(instruments, "The model has no instruments. Fit it with model.instruments=[NAME].")
        return PricingEquation.of(self.panel, instruments)

    @cached_property
    def _population(self) -> Population:
        return Population.of(self._fitted, self.inference.draws)


def fit(
    panel: Panel,
    model: Model | None = None,
    inference: Method | None = None,
    *,
    seed: int = 0,
    checkpoint: str | PathLike[str] | Checkpoint | None = None,
    warm_start: Fit | None = None,
) -> Fit:
    """Fit a model to the panel's training purchases. The same seed repeats the result.

    With a folder as `checkpoint`, SVI keeps its state there until it returns, and the same call
    goes on from that state after an interruption. With an earlier fit of the same model as
    `warm_start`, SVI begins where that ended, and needs fewer steps.

    Raises InputError on an unusable argument, and FitError if the estimation breaks down.
    """
    model = HierarchicalFactor() if model is None else model
    inference = SVI() if inference is None else inference
    _require_panel(panel)
    require(isinstance(model, Model), f"{model!r} is no model. Give one, as in dd.Logit().")
    require(isinstance(inference, Method), f"{inference!r} is no method. Give one, as in dd.SVI().")
    require_at_least("seed", seed, 0)
    require(
        panel.has_role(Role.TRAIN).any(),
        "Every purchase is held out. Mark some as train in the split column.",
    )
    panel = estimable(panel)
    model.check(panel)
    if len(panel.shelves.shock):  # those of an earlier fit
        panel = replace(panel, shelves=replace(panel.shelves, shock=np.zeros(0)))
    size = Size.of(panel, trips=getattr(model, "incidence", False))
    Resources(size, model, inference, tracked=False).require()
    earlier = None if warm_start is None else _earlier(warm_start, model, panel, inference)
    kept = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint()
    if not isinstance(checkpoint, Checkpoint | None):
        require(isinstance(inference, SVI), "Only SVI can keep a checkpoint.")
        kept = checkpoint_in(checkpoint, panel, model, inference, int(seed), earlier)
    started = time.perf_counter()
    if isinstance(inference, SVI):
        estimate = inference.resume(model, panel, seed, kept, earlier)
    else:
        estimate = inference.estimate(model, panel, seed)
    panel, estimate = extended(model, panel, estimate, inference.draws, seed)
    seconds = kept.earlier_seconds + time.perf_counter() - started
    timed = {**estimate.diagnostics, "runtime_fit_s": seconds}
    fitted = Fit(panel, model, inference, int(seed), replace(estimate, diagnostics=timed))
    for warning in fitted.warnings():
        log.warning(warning)
    if kept is not checkpoint:  # a caller with its own deletes it once the results are on disk
        kept.delete()
    return fitted


def load(folder: str | PathLike[str]) -> Fit:
    """Open a saved model or a run's folder.

    A model or method from outside the package must be defined first, since nothing is imported.
    Raises InputError if it is not, if the model's class has changed since the fit, or if the folder
    is damaged or too new.
    """
    fitted = Fit(*storage.read(Path(folder)))
    outside = None if is_built_in(fitted.model) else class_path(type(fitted.model))
    if name := fitted._fitted.misfit():
        cause = f"its variable {name!r} does not fit its options"
        raise edited(outside, cause) if outside else storage.damaged(Path(folder), cause)
    if outside:
        then = fitted.metrics()["train_log_likelihood"]
        now = train_log_likelihood(fitted._fitted, fitted.inference.draws)
        if not math.isclose(now, then, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
            raise edited(outside, f"its log likelihood was {then:.7g} and is now {now:.7g}")
    return fitted


def _earlier(start: Fit, model: Model, panel: Panel, inference: Method) -> Earlier:
    require(isinstance(start, Fit), "warm_start must be a Fit. Open a saved one with dd.load().")
    require(
        isinstance(inference, SVI) and isinstance(start.inference, SVI),
        "A warm start needs inference=svi, for the earlier fit and for this one.",
    )
    require(
        start.model == model and start.panel.covariates == panel.covariates,
        f"The warm start is a fit of {start.model} with the covariates "
        f"{list(start.panel.covariates)}. Use that model and those covariates, or start afresh.",
    )
    return Earlier(model, start.panel, start._estimate.posterior)


def _require_panel(panel: object) -> None:
    require(
        isinstance(panel, Panel),
        f"A Panel is needed, not a {type(panel).__name__}. Make one with dd.read_transactions().",
    )
