"""Columns that speak of a whole receipt, though they stand on its lines."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel.ragged import ranks
from dyndemand.runs.starter.profiles import Column

_FEWEST = 10  # receipts with several lines
_MOST = 0.7  # of them. Without their ids, two receipts of one day count as one.


def receipts_of(roles: Mapping[str, Column]) -> Int[np.ndarray, "rows"]:
    """A number for each line's receipt."""
    keys = [roles["consumer"].codes, pd.factorize(roles["time"].days)[0]]
    keys.append(roles.get("trip", roles["time"]).codes)
    return ranks(*keys)


def is_repeated(
    values: Float[np.ndarray, "rows"], receipt: Int[np.ndarray, "rows"], product: Column
) -> bool:
    """Whether a receipt's different products share a value that changes from one to the next."""
    lines = pd.DataFrame({"receipt": receipt, "product": product.codes, "value": values})
    lines = lines[lines["value"] > 0].drop_duplicates(["receipt", "product"])
    within = lines.groupby("receipt")["value"].diff().dropna()
    by_chance = (lines["value"].value_counts(normalize=True) ** 2).sum()
    return bool(
        len(within) >= _FEWEST and (within == 0).mean() > by_chance + _MOST * (1 - by_chance)
    )


def is_sum_of(
    total: Float[np.ndarray, "rows"],
    amount: Float[np.ndarray, "rows"],
    receipt: Int[np.ndarray, "rows"],
) -> bool:
    """The total may stand on every line, on one of them, or run up from line to line."""
    receipts = pd.DataFrame({"total": total, "amount": amount})[amount > 0].groupby(
        receipt[amount > 0]
    )
    several = receipts.size() > 1
    sums = np.isclose(receipts["total"].max(), receipts["amount"].sum(), rtol=0.002, atol=0.011)
    return bool(several.sum() >= _FEWEST and sums[several].mean() > _MOST)
