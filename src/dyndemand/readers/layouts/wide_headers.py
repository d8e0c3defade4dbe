"""Which columns of a wide file hold what, for which product.

A column joins a word and a product, in either order, with or without a separator: `price.bus`,
`BUS_CO`, `price1`, `pbeach`.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from dyndemand.errors import require
from dyndemand.panel.ids import as_text
from dyndemand.panel.numerals import as_numbers
from dyndemand.readers.tables import Table

Headers = dict[str, dict[str, str]]  # price, available or a covariate -> product -> its column


class _Form(NamedTuple):
    pattern: str  # around the word
    separated: bool

    def product(self, header: str, word: str) -> str | None:
        found = re.fullmatch(self.pattern.replace("WORD", re.escape(word)), header, re.I | re.S)
        return found and next(filter(None, found.groups())).strip()


_FORMS = (
    _Form(r"WORD[._](.+)", True),
    _Form(r"WORD(?: *[\[(](.+)[\])]|[ :|/-]+(.+))", True),
    _Form(r"(.+?)[ :|/._-]+WORD", True),
    _Form(r"WORD([^ :|/._-].*)", False),
    _Form(r"(.*[^ :|/._-])WORD", False),
)


def headers_of(table: Table, words: Mapping[str, str], plain: Collection[str]) -> Headers:
    """`words` gives our name for each word, in lower case. `plain` columns are of no product."""
    taken = {name.casefold() for name in plain}
    free = [h for h in as_text(table.frame.columns) if h.casefold() not in taken]
    choices = table.distinct("choice")
    chosen = numbered(choices.text[~choices.missing])
    price = next(word for word, name in words.items() if name == "price")
    candidates = {
        form: _priced(_fitting(free, form, price, words), form, chosen) for form in _FORMS
    }
    # The first of the forms that explain the most choices, and that give something to choose from.
    form = max(_FORMS, key=lambda form: _fitness(candidates[form].values(), chosen))
    found: Headers = {name: {} for name in words.values()}
    for header, product in candidates[form].items():
        _add(found, "price", product, header, table)
    products = {product.lower(): product for product in found["price"]}
    for word, name in words.items():
        for each in dict.fromkeys((form, *_FORMS)) if products and name != "price" else ():
            for header, product in _fitting(free, each, word, words).items():
                require(
                    product.lower() in products or each != form or not form.separated,
                    f"There is a column {header!r} in {table.name}, but no price column for "
                    f"{product!r}. Add one, with 0 if the product is free, or rename the column.",
                )
                if product.lower() in products and header not in candidates[form]:
                    _add(found, name, products[product.lower()], header, table)
    return found


def numbered(choices: pd.Index) -> pd.Index:
    """Choices such as choice1 and choice2 as 1 and 2. Any others stay as they are."""
    stems = choices.str.replace(r"[0-9]+$", "", regex=True)
    if (
        stems.nunique() == 1
        and re.fullmatch(r"[^\W\d_]+[ ._-]?", stems[0])
        and stems[0] not in choices
    ):
        return choices.str.removeprefix(stems[0])
    return choices


def _fitting(
    headers: Sequence[str], form: _Form, word: str, words: Collection[str]
) -> dict[str, str]:
    """The product of each column that has this word, unless a longer word fits it too."""
    longer = [other for other in words if len(other) > len(word)]
    products = {header: form.product(header, word) for header in headers}
    return {
        header: product
        for header, product in products.items()
        if product and not any(form.product(header, other) for other in longer)
    }


def _priced(fitting: dict[str, str], form: _Form, chosen: pd.Index) -> dict[str, str]:
    """Without a separator, `p` begins `period` as well as `pbeach`, so the choices must agree."""
    if form.separated or not fitting:
        return fitting
    numbers = as_numbers(chosen)
    counted = {header: name for header, name in fitting.items() if name.isdecimal()}
    if numbers.isna().any():
        named = chosen.str.lower()
        return {header: name for header, name in fitting.items() if name.lower() in named}
    if counted:
        return counted
    names = {header: name for header, name in fitting.items() if not name[0].islower()} or fitting
    return names if len(names) == numbers.max() else {}


def _fitness(products: Collection[str], chosen: pd.Index) -> tuple[int, bool, bool]:
    names = numbered(pd.Index(list(products), dtype="str")).str.lower()
    return int(chosen.str.lower().isin(names).sum()), len(products) > 1, len(products) > 0


def _add(found: Headers, name: str, product: str, header: str, table: Table) -> None:
    earlier = {known.lower(): column for known, column in found[name].items()}
    require(
        earlier.get(product.lower(), header) == header,
        f"Columns {earlier.get(product.lower())!r} and {header!r} in {table.name} both give {name} "
        f"for {product!r}. Keep one.",
    )
    found[name][product] = header
