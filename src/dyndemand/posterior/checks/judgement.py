"""Which gaps between the data and the model count, and what they put in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import stdtrit

from dyndemand.inference.stores.probes import DEEP, NEXT_WEEK
from dyndemand.models.demand_shocks import shelves_are_shared
from dyndemand.panel import Catalog
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.checks import probes
from dyndemand.posterior.checks.gaps import Sums, own_gaps
from dyndemand.posterior.checks.occasions import by_category, predicted
from dyndemand.posterior.fitted_model import FittedModel

COLUMNS = ["check", "category", "observed", "predicted", "se", "passed", "note"]
TOO_LITTLE = "too little data"

_FALSE_ALARMS = 0.025  # the chance of any among the pooled rows, and again among the others
_FEWEST_SHELVES = 3
_LEAST_OWN = 0.5  # keeps a tolerance from vanishing with a weak response to price


class Kind(NamedTuple):
    """A gap below `small` does not matter. A check that could miss `large` has no power."""

    small: float
    large: float
    of_own: bool  # whether those are shares of the model's own effect, or of this one if larger
    what: str
    in_doubt: str
    remedy: str
    warning: str  # the kind of the warning that it raises


_PRICES = "Add what moves with prices, such as displays, to data.covariates"
_DATES = "Check that the prices are dated like the sales, and that weeks begin when prices do"
_NESTS = "Give the products' attributes, and try model.nests"
_DRIFT = "If this fit lacks model.drift=true, try it, in the default model"
_SWITCHING = "cross elasticities, diversion, optimal prices and mergers"
_HABIT = "the carry-over of a promotion, long-run elasticities and switching costs"
KINDS = {
    probes.OWN: Kind(0.1, 0.6, True, "the response to a product's own price",
                     "all elasticities, scenarios and optimal prices", _PRICES, "check_price"),
    probes.SIBLING: Kind(0.15, 1.0, True, "the response to the prices of its siblings",
                         _SWITCHING, _NESTS, "check_switching"),
    probes.RIVAL: Kind(0.15, 1.0, True, "the response to its rivals' prices",
                       _SWITCHING, _NESTS, "check_switching"),
    probes.AFTER: Kind(0.03, 0.3, True, "the effect of a deal on the next purchase",
                       _HABIT, _DRIFT, "check_habit"),
    probes.AFTER_2: Kind(0.03, 0.3, True, "the effect of a deal on the purchase after the next",
                         _HABIT, _DRIFT, "check_habit"),
    probes.FUTURE: Kind(0.05, 0.3, True, "the placebo of a deal that is yet to come",
                        "all effects of price, as shoppers may wait for deals", _PRICES,
                        "check_waiting"),
    probes.SHUFFLED: Kind(0.015, 0.1, False, "the repeats that vanish when purchases are shuffled",
                          _HABIT, _DRIFT, "check_habit"),
    probes.DEALS: Kind(0.02, 0.1, False, "the share of purchases that are on deal",
                       "the lift of a promotion", _PRICES, "check_deals"),
    # Of weekly sales alone.
    DEEP: Kind(0.3, 1.0, True, "what the deepest deals add",
               "the lift of a deal that is far deeper or shallower than usual", _PRICES,
               "check_depth"),
    NEXT_WEEK: Kind(0.05, 0.3, True, "the effect of a deal on the week after it",
                    "what a promotion takes from later weeks", _DATES, "check_payback"),
}  # fmt: skip


def kind_of(check: str) -> Kind:
    return KINDS[check.partition(" by ")[0]]


@dataclass(frozen=True, eq=False)
class Checks:
    table: pd.DataFrame  # the pooled rows first
    # Each product's market elasticity as the data alone have it, and its standard error.
    elasticity: Float[np.ndarray, "2 products"]

    @classmethod
    def of(cls, fitted: FittedModel) -> "Checks":
        catalog, evaluation = fitted.panel.catalog, predicted(fitted)
        pooled: dict[tuple[str, ...], Any] = {}
        rows, elasticity = [], np.full((2, len(catalog.products)), np.nan)
        for met in by_category(evaluation, fitted.choice.terms, shelves_are_shared(fitted.panel)):
            elasticity[:, slice(*catalog.start[met.category : met.category + 2])] = own_gaps(met)
            for probe in probes.probes(met):
                sums = Sums.of(probe, met, len(fitted.panel.consumers))
                pooled[probe.names] = Sums(*map(np.add, sums, pooled.get(probe.names, [0] * 7)))
                rows.append(sums.estimates(probe.names).assign(category=met.category))
        demand, response = evaluation.totals.demand.sum(0), evaluation.totals.response.sum(0)
        elasticity[0] += response / np.where(demand > 0, demand, np.nan)
        together = [sums.estimates(names).assign(category=-1) for names, sums in pooled.items()]
        families = [pd.concat(each, ignore_index=True) for each in (together, rows) if each]
        return cls.judged(families, catalog, elasticity)

    @classmethod
    def judged(cls, families: list[pd.DataFrame], catalog: Catalog, elasticity: Any) -> "Checks":
        """From the pooled estimates, whose `category` is -1, and then those of the categories."""
        if not families:
            return cls(pd.DataFrame(columns=COLUMNS).astype({"passed": "boolean"}), elasticity)
        table = pd.concat(map(_judged, families), ignore_index=True)
        ids = np.append(catalog.categories.to_numpy(object), np.array([None]))
        category = pd.Series(ids[table["category"]], dtype=object)
        return cls(table.assign(category=category)[COLUMNS], elasticity)

    def metrics(self) -> dict[str, float]:
        """Of the pooled checks. The gaps are in standard errors, the largest among siblings."""
        pooled = self.table[self.table["category"].isna()]
        passed = pooled["passed"]
        gaps = ((pooled["observed"] - pooled["predicted"]) / pooled["se"])[passed.notna()]
        kinds = pooled["check"].str.partition(" by ").get(0, pooled["check"]).str.replace(" ", "_")
        return {
            "checks_passed": int(passed.sum()),
            "checks_failed": int((~passed).sum()),
            "checks_without_power": int(passed.isna().sum()),
            **{f"check_{kind}_z": float(max(z, key=abs)) for kind, z in gaps.groupby(kinds)},
        }

    def doubts(self, categories: pd.Index | None = None) -> Iterator[Caveat]:
        """A warning for each set of answers that failed checks put in doubt."""
        failed = self.table[~self.table["passed"].fillna(True)]
        if categories is not None:
            failed = failed[failed["category"].isna() | failed["category"].isin(categories)]
        for answers, rows in failed.groupby(failed["check"].map(lambda c: kind_of(c).in_doubt)):
            found = [_finding(check, own) for check, own in rows.groupby("check", sort=False)]
            kind, everywhere = kind_of(rows["check"].iloc[0]), rows["category"].isna().any()
            message = (
                f"The fit fails {'a check' if len(found) == 1 else 'checks'} against its own data: "
                f"{'; '.join(found)}. This puts in doubt{'' if everywhere else ' there'} "
                f"{answers}. {kind.remedy}."
            )
            yield Caveat(message, kind.warning, "" if everywhere else _listed(rows["category"]))


def _judged(estimates: pd.DataFrame) -> pd.DataFrame:
    table = estimates.reset_index(drop=True)
    own = table[table["check"] == probes.OWN].set_index("category")["predicted"].abs()
    kinds = pd.DataFrame(map(kind_of, table["check"]))
    effect = np.fmax(table["category"].map(own), table["predicted"].abs())
    unit = np.where(kinds["of_own"], np.fmax(effect, _LEAST_OWN), 1)
    shelves = table["shelves"].where(table["shelves"] >= _FEWEST_SHELVES)
    level = _FALSE_ALARMS / max(shelves.count(), 1)
    noise = stdtrit(shelves - 1, 1 - level / 2) * table["se"]
    failed = (table["observed"] - table["predicted"]).abs() > np.maximum(noise, kinds.small * unit)
    blind = ~failed & ~(noise <= kinds.large * unit)
    note = np.select([failed, blind], ["in doubt: " + kinds["in_doubt"], TOO_LITTLE], "")
    return table.assign(passed=(~failed).astype("boolean").mask(blind), note=note)


def _finding(check: str, rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    what = f"{kind_of(check).what} ({check})"
    if first["category"] is None:
        return what + " is {observed:z.3f} in the data and {predicted:z.3f} in the model".format(
            **first
        )
    return f"{what} is off in {_listed(rows['category'])}"


def _listed(categories: pd.Series) -> str:
    names = [str(name) for name in categories.unique()]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
