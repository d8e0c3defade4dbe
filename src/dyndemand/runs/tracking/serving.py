"""Answering a request to a served model.

MLflow is given no schema of the request. With one, it would drop each column that is not listed
letter for letter, and refuse either CSV or a whole number as a price. So the readers check it.
"""

from collections import defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.tables import Table

if TYPE_CHECKING:
    from dyndemand.api import Fit

_KEYS = ["consumer", "category", "product"]
_POOLS = ["(pooled)", "(dropped)"]


def answer(fit: "Fit", request: Any) -> pd.DataFrame:
    """For each row, its ids and the probability that it is the consumer's next purchase."""
    frame = _as_frame(request)
    table = Table.read(frame, "request", fit.dialect.renamed)
    for column, labels in _labels(fit.panel).items():
        if column in table and table[column].dtype.kind in "iuf" and labels.dtype.kind != "i":
            table = _as_fitted(table, column, labels)
    asked = pd.DataFrame({key: table[key] for key in _KEYS}).set_axis(frame.index)
    predicted, fitted = fit.predict_next(table.frame), fit.panel.catalog.frame()
    row, new_product = _rows(asked, predicted), _rows(asked[_KEYS[1:]], fitted) < 0
    pools = fitted[fitted["product"].isin(_POOLS)]
    rare = asked[(row < 0) & new_product & (_rows(asked[["category"]], pools) >= 0)]
    if len(rare):
        raise InputError(
            f"Product '{rare['product'].iloc[0]}' is among the rare ones of category "
            f"'{rare['category'].iloc[0]}'. If the fit pooled those, give them one row, as "
            "'(pooled)'. Otherwise leave them out."
        )
    answers = predicted.iloc[row]  # a product that is not available has no row
    return asked.assign(
        probability=np.where(row < 0, 0.0, answers["probability"]),
        new_consumer=predicted["new_consumer"].to_numpy()[_rows(asked[["consumer"]], predicted)],
        new_product=np.where(row < 0, new_product, answers["new_product"]),
    )


def _as_frame(request: Any) -> pd.DataFrame:
    """MLflow passes on `instances` and `inputs` as columns or records of NumPy arrays."""
    if isinstance(request, pd.DataFrame):
        return request
    with suppress(ValueError):
        if isinstance(request, dict):
            return pd.DataFrame({name: np.atleast_1d(each) for name, each in request.items()})
        if isinstance(request, list) and all(isinstance(row, dict) for row in request):
            return pd.DataFrame([{k: np.asarray(v).item() for k, v in r.items()} for r in request])
    raise InputError(
        "The request is no table. Send CSV with a header, or JSON with dataframe_records, that "
        "has a row for each product on offer to a consumer."
    )


def _labels(panel: Panel) -> dict[str, pd.Index]:
    """The fitted ids and levels, by the column that names them."""
    catalog, terms = panel.catalog, [Regressor.named(name) for name in panel.covariates]
    labels = dict(zip(_KEYS, (panel.consumers, catalog.categories, catalog.products), strict=True))
    if panel.stores is not None:
        labels["store"] = panel.stores
    for term in terms:
        if term.level:
            levels = [each.level for each in terms if each.covariate == term.covariate]
            labels[term.covariate] = pd.Index([term.base, *levels])
    return labels


def _as_fitted(table: Table, column: str, labels: pd.Index) -> Table:
    """MLflow reads 007 in a CSV request as 7. This gives such numbers their fitted text again."""
    text = labels.astype("str").unique()
    spellings: dict[float, list[str]] = defaultdict(list)
    for label in text[text.str.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")]:
        spellings[int(label) if label.isdecimal() else float(label)].append(label)
    numbers = table[column].tolist()
    for number in spellings.keys() & numbers:
        require(
            len(spellings[number]) == 1,
            f"The {column} {number} could be {' or '.join(map(repr, spellings[number]))}. "
            "Send the request as JSON, with that column as text.",
        )
    restored = [spellings.get(number, [number])[0] for number in numbers]
    return table.with_values(column, pd.array(restored, dtype=object))


def _rows(ids: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """For each row of ids, the first of the table with the same, in any case if need be, or -1."""
    found = np.full(len(ids), -1)
    for spelled in (lambda text: text, lambda text: text.str.normalize("NFKC").str.casefold()):
        ours, theirs = (
            pd.MultiIndex.from_arrays([spelled(each[key].astype("str").str.strip()) for key in ids])
            for each in (ids, table)
        )
        first = np.flatnonzero(~theirs.duplicated())
        found = np.where(found < 0, np.append(first, -1)[theirs[first].get_indexer(ours)], found)
    return found
