"""A dyndemand model for MLflow, which runs the copy of this file in the model's folder."""

from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel

import dyndemand as dd
from dyndemand.runs.imports import import_requested

_KEYS = ["consumer", "category", "product"]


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
        asked, answered = (
            pd.MultiIndex.from_arrays([table[key].astype("str").str.strip() for key in _KEYS])
            for table in (model_input, predicted)
        )
        if len(rare := asked.difference(answered)):
            raise MlflowException.invalid_parameter_value(
                f"Product '{rare[0][2]}' is among the rare ones of category '{rare[0][1]}'. If the "
                "fit pooled those, give them one row, as '(pooled)'. Otherwise leave them out."
            )
        answers = predicted.drop(columns=_KEYS).set_axis(answered).loc[asked]
        return pd.concat([model_input[_KEYS], answers.set_axis(model_input.index)], axis="columns")


set_model(NextPurchase())
