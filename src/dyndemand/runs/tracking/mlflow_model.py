"""A dyndemand model for MLflow, which runs the copy of this file in the model's folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel

import dyndemand as dd
from dyndemand.runs.imports import import_requested

_KEYS = ["consumer", "category", "product"]
_POOLS = ["(pooled)", "(dropped)"]


class NextPurchase(PythonModel):
    """Takes a row per product on offer to a consumer, and answers each with its probability."""

    def load_context(self, context: Any) -> None:
        import_requested()
        self.fit = dd.load(Path(__file__).parent)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        try:
            predicted = self.fit.predict_next(model_input)
        except dd.InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        asked, fitted = model_input[_KEYS], self.fit.panel.catalog.frame()
        row, new_product = _rows(asked, predicted), _rows(asked[_KEYS[1:]], fitted) < 0
        pools = fitted[fitted["product"].isin(_POOLS)]
        rare = asked[(row < 0) & new_product & (_rows(asked[["category"]], pools) >= 0)]
        if len(rare):
            raise MlflowException.invalid_parameter_value(
                f"Product '{rare['product'].iloc[0]}' is among the rare ones of category "
                f"'{rare['category'].iloc[0]}'. If the fit pooled those, give them one row, as "
                "'(pooled)'. Otherwise leave them out."
            )
        answers = predicted.iloc[row]  # a product that is not available has no row
        return asked.assign(
            probability=np.where(row < 0, 0.0, answers["probability"]),
            new_consumer=predicted["new_consumer"].to_numpy()[
                _rows(asked[["consumer"]], predicted)
            ],
            new_product=np.where(row < 0, new_product, answers["new_product"]),
        )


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


set_model(NextPurchase())
