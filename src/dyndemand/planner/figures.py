"""A plan's totals, as sums over the draws of its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.api.outcome import Outcome
from dyndemand.economics.guard import Doubt
from dyndemand.economics.substitution import around_the_mean

Drawn = Float[np.ndarray, "draws 2 measures weeks"]  # without and with the plan


@dataclass(frozen=True)
class Part:
    """The little that is kept of an outcome, so that a category which was not edited is free."""

    by_category: dict[str, Drawn]
    promotion: pd.Series | None  # its row for all categories, if it has a plan
    doubts: list[Doubt]

    @classmethod
    def of(cls, outcome: Outcome, measures: Sequence[str], has_plan: bool = True) -> "Part":
        columns = [f"{measure}_{path}" for path in ("before", "after") for measure in measures]
        by_category = {}
        for category, draws in outcome.draws.groupby("category", sort=False):
            sums = draws.groupby(["draw", "time"])[columns].sum()
            shape = *sums.index.levshape, 2, len(measures)
            by_category[str(category)] = np.moveaxis(sums.to_numpy().reshape(shape), 1, -1)
        return cls(by_category, outcome.promotion.iloc[-1] if has_plan else None, outcome.warnings)


def summary(parts: Sequence[Part], measures: Sequence[str]) -> dict[str, Any]:
    """Draw n of one part is draw n of every other, so their sums have the whole plan's interval."""
    by_category = {name: drawn for part in parts for name, drawn in part.by_category.items()}
    whole = np.sum(list(by_category.values()), axis=0)
    weekly = around_the_mean(whole[:, 1] - whole[:, 0])
    return {
        "totals": _totals(whole, measures),
        "categories": [
            {"category": name, **_totals(drawn, measures)} for name, drawn in by_category.items()
        ],
        "weeks": {
            measure: {key: values[place].tolist() for key, values in weekly.items()}
            for place, measure in enumerate(measures)
        },
        "chance_of_loss": _chance_of_loss(parts, measures),
        "elsewhere": _elsewhere(parts, measures),
    }


def effect(parts: Sequence[Part]) -> Float[np.ndarray, "draws measures"]:
    whole = np.sum([drawn for part in parts for drawn in part.by_category.values()], axis=0)
    return (whole[:, 1] - whole[:, 0]).sum(axis=-1)


def with_intervals(
    drawn: Float[np.ndarray, "draws measures"], measures: Sequence[str]
) -> dict[str, dict[str, float]]:
    found = around_the_mean(drawn)
    keys = {"change": "mean", "lower": "lower", "upper": "upper"}
    return {
        measure: {name: float(found[key][place]) for name, key in keys.items()}
        for place, measure in enumerate(measures)
    }


def _totals(drawn: Drawn, measures: Sequence[str]) -> dict[str, dict[str, float]]:
    totals = drawn.sum(axis=-1)
    found = with_intervals(totals[:, 1] - totals[:, 0], measures)
    for measure, before, after in zip(measures, *totals.mean(axis=0), strict=True):
        found[measure] |= {"before": float(before), "after": float(after)}
    return found


def _chance_of_loss(parts: Sequence[Part], measures: Sequence[str]) -> float | None:
    """A plan whose categories move each other is always one part, which states its own."""
    if "margin" not in measures or parts[0].promotion is None:
        return None
    if len(parts) == 1:
        return float(parts[0].promotion["chance_of_loss"])
    return float((effect(parts)[:, measures.index("margin")] < 0).mean())


def _elsewhere(parts: Sequence[Part], measures: Sequence[str]) -> float | None:
    """What a model of baskets gives the categories outside the plan, in the last measure."""
    column, promotion = f"other_categories_{measures[-1]}_change", parts[0].promotion
    return None if promotion is None or column not in promotion else float(promotion[column])
