"""Package sizes as retailers write them, such as "12 PK/12 OZ" or "1/2 GAL"."""

import re

import numpy as np
import pandas as pd

# Labels write OZ for weight and for volume alike, so both are measured in ounces.
_OUNCES = {
    **dict.fromkeys(("OZ", "OZS", "Z", "OUNCE", "FL OZ"), 1.0),
    **dict.fromkeys(("LB", "LBS", "PT", "PINT"), 16.0),
    **dict.fromkeys(("QT", "QUART"), 32.0),
    **dict.fromkeys(("GA", "GAL", "GALLON"), 128.0),
    **dict.fromkeys(("L", "LT", "LTR", "LITER"), 33.814),
    "ML": 0.033814,
}
_PIECES = {**dict.fromkeys(("CT", "PK", "P", "PC", "ROLL"), 1.0), "DZ": 12.0}
_UNITS = "|".join(sorted([*_OUNCES, *_PIECES, "SQ FT"], key=len, reverse=True))
# "4-6 OZ" may be a range or a multipack, and "971838 PK" is an item's code.
_UNCLEAR = re.compile(r"\d ?- ?\d|\d{5}")
_AMOUNT = re.compile(
    rf"(?:(?P<whole>\d+) (?=\d/\d ))?(?:(?P<before>\d+)/)?(?P<number>\d*\.?\d+)[ -]?"
    rf"(?P<unit>{_UNITS})\b"
)


def sizes_of(text: pd.Series, category: pd.Series) -> pd.Series:
    """Sizes in the measure that most of a category's products give, and NaN for the others."""
    sizes = pd.DataFrame([parse(size) for size in text.fillna("")], text.index)
    measure = sizes.notna().groupby(category).transform("sum").to_numpy().argmax(axis=1)
    return pd.Series(sizes.to_numpy()[np.arange(len(text)), measure], text.index)


def parse(text: str) -> tuple[float, float, float]:
    """The ounces, pieces and square feet in a package, each NaN if the text does not say."""
    text = " ".join(text.upper().split()).replace("HALF ", "1/2 ")
    text = f"1 {text}" if text in ("GAL", "GALLON", "QT", "QUART", "PT", "PINT", "DZ") else text
    ounces = pieces = area = np.nan
    packs, last = 1.0, ""
    for match in () if _UNCLEAR.search(text) else _AMOUNT.finditer(text):
        amount, unit = _amount(match), match["unit"]
        if unit in _OUNCES:
            # "1 LB 4 OZ" is a sum, but "8 OZ 237 ML" says one thing twice.
            ounces = amount * _OUNCES[unit] + (ounces if (last, unit) == ("LB", "OZ") else 0)
            last = unit
        elif unit == "SQ FT":
            area = amount
        else:
            pieces = amount * _PIECES[unit]
            packs = amount if unit in ("PK", "P") else packs
    return packs * ounces or np.nan, pieces or np.nan, area or np.nan


def _amount(match: re.Match[str]) -> float:
    """1/2 is a half, and 6/12 is six of twelve each."""
    before, number = float(match["before"] or 1), float(match["number"])
    if match["before"] and number in (2, 3, 4, 8) and before < number:
        return float(match["whole"] or 0) + before / number
    return before * number
