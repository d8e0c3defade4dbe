"""A dyndemand model for MLflow, which runs the copy of this file in the model's folder.

Stored copies import these names from dyndemand, so they must stay where they are.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel

import dyndemand as dd
from dyndemand.runs.imports import import_requested
from dyndemand.runs.tracking.serving import answer


class NextPurchase(PythonModel):
    """Takes a row per product on offer to a consumer, and answers each with its probability."""

    def load_context(self, context: Any) -> None:
        import_requested()
        self.fit = dd.load(Path(__file__).parent)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        try:
            return answer(self.fit, model_input)
        except dd.InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None


set_model(NextPurchase())
