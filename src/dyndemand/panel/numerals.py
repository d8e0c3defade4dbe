"""Numbers in text, as programs write them."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Float

EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
PLAIN = rf"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){EXPONENT}"


def as_numbers(text: pd.Index) -> pd.Index:
    """Plain numbers: integers if all are, and otherwise floats, with NaN for anything else."""
    text = text.astype("str").str.strip()
    if matches(text, r"-?[0-9]{1,19}").all():
        with suppress(pa.ArrowInvalid):  # past 64 bits
            return pd.Index(pa.array(text).cast(pa.int64()).to_numpy())
    return pd.Index(parse_floats(text, matches(text, PLAIN)))


def matches(text: pd.Index, pattern: str) -> Bool[np.ndarray, "values"]:
    return np.asarray(text.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def parse_floats(text: pd.Index, valid: Bool[np.ndarray, "values"]) -> Float[np.ndarray, "values"]:
    # pandas' own parser can be off in the last digit, and a CSV file must equal its Parquet twin.
    numbers = pa.array(text.where(valid)).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)
