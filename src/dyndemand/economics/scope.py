"""Which categories and how many posterior draws a question is about."""

from numbers import Integral

from dyndemand.errors import InputError, require
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.product_rows import find_category

_SALES_DRAWS = 96  # six vectors of the engine. Two lie beyond either end of an interval.


def categories_of(fitted: FittedModel, category: object) -> list[int]:
    """The place of the one that is named, or else all."""
    if category is None:
        return list(range(len(fitted.panel.catalog.categories)))
    return [find_category(fitted.panel, category)]


def draws_of(fitted: FittedModel, draws: int | None, most: int | None = None) -> int:
    """Those that are asked for, or else the fit's own but at `most` so many."""
    return _checked(min(fitted.draws, most or fitted.draws) if draws is None else draws)


def sales_draws(draws: int | None) -> int:
    return _checked(_SALES_DRAWS if draws is None else draws)


def require_quantities(fitted: FittedModel) -> None:
    if not fitted.counts_units:
        raise InputError(
            "This model counts purchases, and knows neither units nor the calendar. Fit it with "
            "model.incidence=true model.quantity=true, on purchases that have a quantity column. "
            "For shares on the next trips, use a scenario."
        )


def _checked(draws: int) -> int:
    require(
        isinstance(draws, Integral) and draws >= 2,
        f"draws is {draws!r}. Set it to a whole number of 2 or more.",
    )
    return draws
