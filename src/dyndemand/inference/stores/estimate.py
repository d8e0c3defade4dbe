"""From weekly sales to an estimate, in two runs of SVI.

The first fits the training weeks, and forecasts any others. The short second one goes on from
there with all weeks, and with what the first has shown of how far products differ and of how steady
the categories' totals are.
"""

from dataclasses import replace

import numpy as np

from dyndemand.engines.selection import is_fused
from dyndemand.engines.stores.weeks import StoreWeeks, tills_of, trained_weeks
from dyndemand.engines.threads import one_blas_thread
from dyndemand.inference.base import PRICED, UNPRICED, Estimate, Posterior
from dyndemand.inference.stores.intervals import joint_draws
from dyndemand.inference.stores.pooling import repooled
from dyndemand.inference.stores.probes import probe
from dyndemand.inference.stores.state import AtTheMean
from dyndemand.inference.stores.volumes import volumes_of
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.svi import SVI
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models.stages.quantity import Backtest
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stores import StoreFactor
from dyndemand.models.stores.effects import PRICED_SHOCK, PRODUCT_SCALE, priors_of
from dyndemand.models.stores.nests import Switching
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.ragged import single
from dyndemand.progress import working
from dyndemand.spec.choice import Choice
from dyndemand.spec.sales.baseline import Drift
from dyndemand.spec.sales.stores import Conduct
from dyndemand.spec.terms import PRICE, shelf_terms


@one_blas_thread()
def estimate_sales(
    svi: SVI,
    model: StoreFactor,
    panel: Panel,
    seed: int,
    kept: Checkpoint,
    earlier: Earlier | None = None,
    switching: Switching | None = None,
) -> Estimate:
    """`switching` is what the card holders show of who switches to what."""
    design, tills = replace(model.training_design(panel), switching=switching), tills_of(panel)
    terms = model.calendar(panel, np.arange(tills.weeks)).columns.astype("str")

    def weeks_of(panel: Panel) -> StoreWeeks:
        fused = is_fused(svi.kernel, Choice(shelf_terms(())))
        return replace(model.weeks(panel, design), fused=fused)

    if earlier:  # whose products' effects are in units of its own scales
        known = earlier.posterior.loc[PRODUCT_SCALE]
        if len(known) == len(design.terms) - PRICE:  # a price test adds a term
            design = replace(design, product_scale=known)
    weeks, backtest, scores = weeks_of(panel), None, {}
    first = svi.mean_field(model, panel, design, seed, kept, earlier, weeks)
    at = AtTheMean(model, design, weeks, first.posterior)
    product_scale, start = repooled(at)
    if (end := trained_weeks(panel)) < tills.weeks:
        units, scores["backtest_store_wape"] = at.backtest(at.stage(np.zeros(0), terms))
        backtest = Backtest(np.int64(tills.day(end)), np.int64(tills.days_in_week), units)
        del at, weeks  # a copy of the data
        weeks = weeks_of(panel.with_roles(0 * panel.purchases.role + Role.TRAIN))
    volumes = volumes_of(AtTheMean(model, design, weeks, first.posterior))
    design = replace(design, product_scale=product_scale, volumes=volumes)
    earlier = Earlier(model, panel, start)
    second = svi.mean_field(model, panel, design, seed, Checkpoint(), earlier, weeks)
    at, found = AtTheMean(model, design, weeks, second.posterior), _one_after_another(first, second)
    with working("Working out the intervals"):
        joint = joint_draws(at, svi.draws, seed)
        probes, own_gap = probe(at, panel)
    stage = at.stage(_conduct(at, joint), terms)
    stage = replace(stage, backtest=backtest, probes=probes, own_gap=own_gap)
    doubts: tuple[str, ...] = ()
    if model.instruments:
        joint |= _shocks(at, joint, stage)
        doubts = _weak_instruments(model, panel)
    loc, scale = (
        {name: values for name, values in each.items() if not name.endswith("_path")}
        for each in (found.posterior.loc, found.posterior.scale)
    )
    return replace(
        found,
        posterior=Posterior(
            loc | {PRODUCT_SCALE: product_scale}, scale | {PRODUCT_SCALE: 0 * product_scale}, joint
        ),
        diagnostics={**found.diagnostics, **scores},
        warnings=(*found.warnings, *doubts),
        stages={StoreSales.name: stage},
    )


def _one_after_another(first: Estimate, second: Estimate) -> Estimate:
    elbo = np.append(first.elbo, second.elbo)
    converged = first.diagnostics["converged"] and second.diagnostics["converged"]
    diagnostics = {**second.diagnostics, "steps": len(elbo), "converged": converged}
    warnings = second.warnings or first.warnings
    return Estimate(second.posterior, diagnostics, warnings, np.arange(1, len(elbo) + 1), elbo)


def _shocks(
    at: AtTheMean, joint: dict[str, np.ndarray], stage: StoreSales
) -> dict[str, np.ndarray]:
    """The demand that goes with an unexplained price, and the rest of the shocks."""
    design, prior = at.design, priors_of(at.design, at.model.prior_scale)
    drawn = prior.of_categories(joint["global"][:, None], joint["of_category"])
    nesting = Conduct(*np.moveaxis(stage.conduct, -1, 0)).nesting
    priced = drawn[..., design.place(PRICED_SHOCK) - PRICE] * np.sqrt(nesting)
    rest = np.bincount(
        design.category, design.product_weight * Drift(*stage.product).shock_sd[:, 0]
    )
    return {PRICED: priced, UNPRICED: rest + 0 * priced}


def _weak_instruments(model: StoreFactor, panel: Panel) -> tuple[str, ...]:
    if not (weak := model.pricing_equation(panel).is_weak).any():
        return ()
    return (
        "The instruments hardly move the regular prices in "
        f"{some_of(panel.catalog.categories, weak)}, so the effect of a lasting price rests on "
        "the priors there. Find others, or leave model.instruments empty.",
    )


def _conduct(at: AtTheMean, joint: dict[str, np.ndarray]) -> np.ndarray:
    prior, effects = priors_of(at.design, at.model.prior_scale), at.unknowns.effects
    drawn = prior.of_categories(joint["global"][:, None], joint["of_category"])
    effects = effects._replace(category=drawn[..., effects.product.shape[1] :])
    return single(np.stack(effects.conduct(at.design), axis=-1))
