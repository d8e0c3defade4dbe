"""Numbers as people write them: with either decimal mark, grouped digits and a currency."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.panel.numerals import EXPONENT, PLAIN, matches, parse_floats
from dyndemand.readers.tables.format import insist

# In lower case. "none" is not among them, as it is a common level of a categorical column.
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", ".", "-", "?")

_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|TRY|RUB|KRW"
    r"|SGD|HKD|[Kk]r\.?|S?Fr\.?|Rs\.?|zł|Kč|Ft|lei|TL|руб\.?|円|元"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$€£¥₹₩₽₺₪₫₴₱฿]|{_CODES})"
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _pattern(decimal: str, group: str) -> str:
    """Groups of two digits are those of India, as in 1,23,456."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}|(?:[ '][0-9]{{3}})+)"
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+){EXPONENT}"


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


def read_numbers(
    text: pd.Index, decimal: str | None, elsewhere: Callable[[], str | None], plain_file: bool
) -> tuple[Float[np.ndarray, "values"], str]:
    """The numbers, with NaN for anything else, and their decimal mark. Raises Unreadable.

    Whether 1.234 is about one or about a thousand is settled by `decimal`, then by the other
    values, then by the mark `elsewhere` in the table. Failing those, a `plain_file` (one that
    programs write, with commas between its fields) has decimal points.
    """
    plain = matches(text, PLAIN)
    if plain.all() and not matches(text, _EITHER).any():
        return parse_floats(text, plain), "point"
    _require_one_currency(text)
    bare = _bare(text)
    fits = _fits(bare)
    either, numeric = matches(bare, _EITHER), fits["point"] | fits["comma"]
    mark = (decimal if either.any() else None) or _shown(fits)
    if mark is None and either.any():
        # Beside 950, the value 1.250 may well be the larger.
        usual = plain_file and plain[either].all() and not matches(bare, "[0-9]{3}").any()
        mark = elsewhere() or ("point" if usual else None)
        insist(
            ~either | (mark is not None),
            "Its mark may stand before decimals or between thousands, and no other value tells. "
            "Set data.format.decimal=point or data.format.decimal=comma.",
        )
    mark = mark or "point"
    insist(
        fits[mark] | ~numeric,
        f"The column is read with a decimal {mark}, as data.format.decimal or its other values "
        "say. Write all its numbers one way.",
    )
    digits = bare.str.replace("[ ',]" if mark == "point" else "[ '.]", "", regex=True)
    return parse_floats(digits.str.replace(",", "."), numeric), mark


def decimal_mark(text: pd.Index) -> str | None:
    """The mark that these values show beyond doubt, if any."""
    return _shown(_fits(_bare(text)))


def look_numeric(text: pd.Index) -> Bool[np.ndarray, "values"]:
    if (plain := matches(text, PLAIN)).all():
        return plain
    return matches(_bare(text), "|".join(_PATTERNS.values()))


def have_currency(text: pd.Index) -> Bool[np.ndarray, "values"]:
    return np.asarray(text.str.normalize("NFKC").str.contains(_CURRENCY), dtype=bool)


def _fits(bare: pd.Index) -> dict[str, Bool[np.ndarray, "values"]]:
    """For each decimal mark, the values that are numbers with it."""
    return {mark: matches(bare, pattern) for mark, pattern in _PATTERNS.items()}


def _shown(fits: dict[str, np.ndarray]) -> str | None:
    """If values disagree, the mark of most of them, so that the others get the blame."""
    lead = int(fits["point"].sum()) - int(fits["comma"].sum())
    if np.array_equal(fits["point"], fits["comma"]):
        return None
    return "point" if lead >= 0 else "comma"


def _bare(text: pd.Index) -> pd.Index:
    """Without currency, and with any sign in front."""
    text = text.str.normalize("NFKC") if not text.str.isascii().all() else text
    for pattern, replacement in (
        ("[−–]", "-"),
        ("’", "'"),
        (rf"^([(+-]?) ?{_CURRENCY} ?", r"\1"),
        (rf" ?{_CURRENCY}(\)?)$", r"\1"),
        (r"([0-9])[.,]--?$", r"\1"),  # 2,- is a round price
        (r"^\((.*)\)$", r"-\1"),  # as accountants write a negative amount
        (r"^(.*[0-9])-$", r"-\1"),  # as SAP does
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _require_one_currency(text: pd.Index) -> None:
    if not (marked := text.str.contains(_CURRENCY)).any():
        return
    marked &= look_numeric(text)
    sign = text.str.replace("[0-9 \xa0\u202f.,'’()+−–-]", "", regex=True)
    if marked.any():
        first = sign[marked][0]
        insist(~marked | (sign == first), f"Other rows are in {first}. Use one currency.")
