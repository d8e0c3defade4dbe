"""What each of a category's promotions did: the scans' effects, set to what was really sold."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from dyndemand.decisions.review.accounts import Accounts
from dyndemand.decisions.review.finding import Findings
from dyndemand.decisions.review.luck import Weeks, likeliest_variances
from dyndemand.decisions.review.record import Cells
from dyndemand.decisions.review.replay import Effect, Replay, Totals
from dyndemand.engines.sales.cohort import UNITS
from dyndemand.engines.threads import one_blas_thread

_HALF_LIFE = 3  # weeks, of a promotion's claim to what its product's promotions carry over
_NO_LIFT = 0.02  # of the units. A lift below this does not show where a larger one would come from.
_STREAM = 26  # of the random numbers
_TINY = 1e-30

Drawn = Float[np.ndarray, "draws promotions"]
Measures = Float[np.ndarray, "draws measures promotions"]


class Expected(NamedTuple):
    """By the model alone, for its own shoppers."""

    baseline: Drawn
    units: Drawn
    others: Measures  # what the category's other products gain while it runs
    later: Measures  # what the category gains afterwards
    overlap: Measures  # its share of what the promotions do to each other


class Effects(NamedTuple):
    units: Float[np.ndarray, "promotions"]  # as they were sold
    expected: Float[np.ndarray, "promotions"]  # units, without the promotion's luck
    discount: Float[np.ndarray, "promotions"]  # on the units that were sold
    funded: Float[np.ndarray, "promotions"]  # the supplier's part of that
    baseline: Drawn  # NaN if the model has no shopper in its stores
    own: Measures
    others: Measures
    later: Measures
    overlap: Measures

    @classmethod
    def unknown(cls, draws: int, promotions: int) -> "Effects":
        shapes = 4 * [(promotions,)] + [(draws, promotions)] + 4 * [(draws, 3, promotions)]
        return cls(*(np.full(shape, np.nan) for shape in shapes))

    @property
    def change(self) -> Measures:
        return self.own + self.others + self.later


def effects_of(findings: Findings, accounts: Accounts, replay: Replay) -> Effects:
    record, (unpromoted, _) = findings.record, findings.unpromoted
    expected, weeks = _expected(findings, replay)

    def total(per_unit: Cells | float) -> np.ndarray:
        return findings.summed((record.units * findings.promoted * per_unit).sum(axis=1))

    units, discount = total(1.0), unpromoted - findings.price
    funded = total(discount * accounts.funding[:, None])
    margin = total(findings.price - accounts.cost) + funded
    sold = np.array([units, total(findings.price), margin])
    worth = np.array([units, total(unpromoted), total(unpromoted - accounts.unpromoted_cost)])

    by_model = expected.baseline / (expected.units + _TINY)
    luck, anyway = _sold_anyway(findings, by_model, weeks, units)
    anyway[:, ~(expected.baseline > 0).any(axis=0)] = np.nan
    lift, size = expected.units - expected.baseline, expected.units.mean(axis=0)

    def at_real_sales(effect: Measures) -> Measures:
        """A lift beyond the model's comes from the same places as the rest."""
        per_unit = effect.mean(axis=0) * lift.mean(axis=0)
        per_unit /= lift.mean(axis=0) ** 2 + (_NO_LIFT * size) ** 2 + _TINY
        beyond = (by_model - anyway)[:, None] * per_unit
        return units * (effect / (expected.units[:, None] + _TINY) + beyond)

    own = sold - anyway[:, None] * worth
    moved = map(at_real_sales, (expected.others, expected.later, expected.overlap))
    return Effects(units, units / luck, total(discount), funded, anyway * units, own, *moved)


def _expected(findings: Findings, replay: Replay) -> tuple[Expected, list[Weeks]]:
    """And the weeks of each product that had a promotion."""
    products = sorted({each.product for each in findings.promotions})
    effects = [replay.of_product(product) for product in products]
    found, weeks = [], []
    overlap = _overlap(effects, replay)
    for product, effect in zip(products, effects, strict=True):
        numbers = np.unique(findings.number[:, product])
        during = np.zeros((len(replay.week), (numbers >= 0).sum()))
        during[: len(findings.number)] = findings.number[:, product, None] == numbers[numbers >= 0]
        found.append(_by_promotion(effect, overlap, during, replay.week))
        weeks.append(_weeks(findings, replay, product, effect, during))
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *found), weeks


def _overlap(effects: list[Effect], replay: Replay) -> Totals:
    """Promotions compete for the same shoppers, so their single effects do not add up to that of
    all. As in a forecast, they share the difference by their lifts. This is it for each unit."""
    singly = sum(e.own + e.others + e.own_carried + e.others_carried for e in effects)
    lifts = sum(_size(each.own) + _size(each.own_carried) for each in effects)
    return (replay.of_all() - singly) / (lifts + _TINY)


def _size(effect: Totals) -> Float[np.ndarray, "spans"]:
    return np.abs(effect[:, UNITS].mean(axis=0))


def _by_promotion(
    effect: Effect, overlap: Totals, during: Float[np.ndarray, "spans promotions"], week: np.ndarray
) -> Expected:
    """What is carried over into a week is shared among the product's earlier promotions, by their
    lifts and by how recent they are."""
    age = week[:, None] - week
    fading = (age > 0) * 0.5 ** (age.clip(0) / _HALF_LIFE)
    claim = fading * _size(effect.own) @ during
    claim /= claim.sum(axis=1, keepdims=True) + np.finfo(float).tiny
    baseline, within = effect.baseline @ during, claim * during
    return Expected(
        baseline=baseline,
        units=baseline + effect.own[:, UNITS] @ during + effect.own_carried[:, UNITS] @ within,
        others=effect.others @ during + effect.others_carried @ within,
        later=(effect.own_carried + effect.others_carried) @ (claim - within),
        overlap=overlap * _size(effect.own) @ during + overlap * _size(effect.own_carried) @ claim,
    )


def _weeks(
    findings: Findings, replay: Replay, product: int, effect: Effect, during: np.ndarray
) -> Weeks:
    record = findings.record
    weekly = (np.arange(record.week[-1] + 1)[:, None] == replay.week).astype(float)
    sold = np.bincount(record.week, record.units[..., product].sum(axis=1))
    expected = replay.as_it_was[:, UNITS, :, product] @ weekly.T
    baseline = effect.baseline.mean(axis=0)
    promoted = baseline + effect.own[:, UNITS].mean(axis=0)
    exposure = weekly * promoted @ during / (expected.mean(axis=0)[:, None] + _TINY)
    log_lift = np.log((promoted @ during + _TINY).clip(_TINY) / (baseline @ during + _TINY))
    return Weeks(sold / _purchase(findings)[product], expected, exposure.clip(0, 1), log_lift)


@one_blas_thread()
def _sold_anyway(
    findings: Findings, by_model: Drawn, weeks: list[Weeks], units: np.ndarray
) -> tuple[Float[np.ndarray, "promotions"], Drawn]:
    """Each promotion's luck as a factor, and the share of its units that needed no promotion.
    Which of its buyers would have come anyway is also a matter of chance."""
    rng = np.random.default_rng([findings.fitted.seed, _STREAM, findings.record.category])
    variances = likeliest_variances(weeks)
    luck = np.hstack([each.luck(variances, rng) for each in weeks])
    share = by_model * np.exp(-luck)
    mean = share.mean(axis=0).clip(_TINY, 1)
    purchases = units / _purchase(findings)[[each.product for each in findings.promotions]]
    spread = np.log1p(variances.counting * (1 - mean) / (mean * purchases.clip(1)))
    chance = np.exp(np.sqrt(spread) * rng.normal(size=share.shape))
    return np.exp(luck.mean(axis=0)), share * chance / chance.mean(axis=0)


def _purchase(findings: Findings) -> Float[np.ndarray, "products"]:
    """The units of a typical one."""
    record, stage = findings.record, findings.fitted.store_sales
    if stage:
        return np.full(record.units.shape[2], stage.lot[record.category])
    return (record.units.sum(axis=(0, 1)) + 1) / (record.purchases.sum(axis=(0, 1)) + 1)
