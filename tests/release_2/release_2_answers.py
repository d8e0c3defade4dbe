"""The fits of release 2, the questions put to them, and how far each answer may move.

The tests and `make_release_2.py` share this module. It uses public names only, so that it means
the same under every release.
"""

import contextlib
import json
import lzma
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import release_1_answers
from release_1_answers import ROUNDING, SIMULATION, columns_of, differences
from release_1_commands import files_in, run

import dyndemand as dd

FIXTURES = Path(__file__).parent / "fixtures"
DRAWS = 40
TOTALS_MOVE, SHARES_MOVE = 0.1, 0.1
# Release 2's manual puts its share from later weeks up to 16 points below these households' truth.
PAYBACK_MOVES = 0.16
RANKS_AGREE = 0.8  # each consumer's gain had the luck of a few simulated futures in it
TOTALS = ("promoted_before", "promoted_after", "lift", "units_before", "units_after")
TOTALS += ("revenue_before", "revenue_after")
SOURCES = ("other_products", "later_weeks", "other_stores", "other_categories", "growth")
# The columns that say what a row is about.
KEYS = ("category", "product", "store", "time", "price_of", "horizon", "owner")


def plain(method, *tables, **keywords):
    """A question that takes the tables of these names from the fit's inputs."""
    return lambda fit, inputs: getattr(fit, method)(
        *(inputs / f"{table}.csv" for table in tables), **keywords
    )


def of_the_deal(method, periods=6):
    return lambda fit, inputs: getattr(fit, method)(
        inputs / "deal.csv", costs=inputs / "costs.csv", periods=periods
    )


def tables_of(question, *names):
    def ask(fit, inputs):
        result = question(fit, inputs)
        return {name: getattr(result, name) for name in names}

    return ask


def _predictions(fit, inputs):
    return fit.predict().iloc[::23]


def _incidence_predictions(fit, inputs):
    return fit.predict_incidence().iloc[::23]


_WITHOUT_ARGUMENTS = (
    *("metrics", "coefficients", "heterogeneity", "terms", "form", "incidence"),
    *("elasticities", "elasticity_matrix", "diversion", "backtest", "stockouts"),
)
# These simulate no sales, and keep their values.
KEPT = {
    **{method: plain(method) for method in _WITHOUT_ARGUMENTS},
    "predict": _predictions,
    "predict_incidence": _incidence_predictions,
    "price_list": lambda fit, inputs: fit.price_list().iloc[::7],
    "surplus": plain("surplus", "changes"),
    "scenario": plain("scenario", "changes", trips=4),
}
# These are about a deal within the data's range, and stay near their values.
NEAR = {method: of_the_deal(method) for method in ("promotion", "forecast", "target")}
# With quantities, these keep their columns and rows alone. Without, they keep their values too.
SHAPED = {
    "category_elasticities": plain("category_elasticities"),
    "long_run_elasticities": plain("long_run_elasticities", category=1, draws=3),
    "optimize_prices": tables_of(plain("optimize_prices", "costs", draws=4), "prices", "gains"),
    "marginal_costs": plain("marginal_costs", "owners", draws=3),
    "merger": tables_of(
        plain("merger", "owners", "new_owners", draws=3), "costs", "prices", "totals"
    ),
    "cross_category_elasticities": plain("cross_category_elasticities"),
    "store_elasticities": plain("store_elasticities"),
}
# These may be corrected, and keep their columns.
HEADED = {
    "checks": plain("checks"),
    "regular_prices": plain("price_list", regular=True),
    "campaign": of_the_deal("campaign", periods=2),
}
QUESTIONS = KEPT | NEAR | SHAPED | HEADED

_OF_ALL = ("metrics", "coefficients", "predict")
_OF_SALES = (*_OF_ALL, "incidence", "backtest", "promotion")
_OF_CHOICE = ("heterogeneity", "terms", "form", "elasticities", "surplus", "scenario")
_OF_PRICING = ("long_run_elasticities", "optimize_prices", "marginal_costs", "merger")
# What each fit is asked. Every new shape of arrays is compiled anew, so not all are asked all.
FITS = {
    "default": (*_OF_ALL, *_OF_CHOICE, "long_run_elasticities"),
    "quantity": (
        *(*_OF_SALES, *_OF_CHOICE, *_OF_PRICING, *HEADED, "forecast", "target"),
        *("predict_incidence", "category_elasticities", "elasticity_matrix", "diversion"),
    ),
    "receipts": (*_OF_SALES, "forecast", "elasticities", "price_list", "regular_prices"),
    "price_alone": _OF_SALES,
    "logit": (*_OF_SALES, "forecast", "elasticities", "scenario", "category_elasticities"),
    "mixed_logit": (*_OF_SALES, "heterogeneity"),
    "baskets": (*_OF_SALES, "cross_category_elasticities"),
    "stores": (*_OF_SALES, "store_elasticities"),
    "stockouts": (*_OF_SALES, "stockouts"),
}

_DEAL = "inputs/deal.csv --costs inputs/costs.csv --periods 2 --draws 4"
_OWNERS = "--owners inputs/owners.csv --new-owners inputs/new_owners.csv"
COMMANDS = {
    "forecast": f"forecast model {_DEAL}",
    "target": f"target model {_DEAL} --control 0.2",
    "optimize": "optimize model --costs inputs/costs.csv --draws 4",
    "merger": f"merger model {_OWNERS} --draws 3",
    "scenario": "scenario model inputs/changes.csv --trips 4",
}


def ask(fit, folder, question):
    """`folder` holds the fit's `model` and `inputs`."""
    return columns_of(QUESTIONS[question](fit, folder / "inputs"))


def written_by(command, folder):
    """The files that a command writes about the fit in `folder`, with their columns."""
    with contextlib.chdir(folder):
        run(f"{COMMANDS[command]} --out {command}")
    return files_in(folder / command)


def fit_with(checkpoint):
    """The fit whose checkpoint is frozen."""
    panel = release_1_answers.read_panel("logit")
    return dd.fit(panel, dd.MixedLogit(), dd.SVI(draws=8), seed=2, checkpoint=checkpoint)


def complaints(name, question, found, frozen):
    """A line for each way in which an answer has moved further than it may."""
    if question in KEPT or (question in SHAPED and name == "default"):
        simulated = question in ("scenario", "long_run_elasticities")
        return differences(found, frozen, SIMULATION if simulated else ROUNDING)
    if lost := [f"column {column!r} is gone" for column in frozen if column not in found]:
        return lost
    if question in HEADED:
        return []
    if question == "target":  # its rows come in the order of their gain
        found, frozen = (_sorted_by("consumer", each) for each in (found, frozen))
    keys = {c: v for c, v in frozen.items() if c.rpartition(".")[2] in (*KEYS, "consumer")}
    if lines := differences(found, keys, 0) or _not_finite(found, frozen):
        return lines
    moves = {"promotion": _moved_promotion, "forecast": _moved_forecast, "target": _moved_ranks}
    return moves[question](pd.DataFrame(found), pd.DataFrame(frozen)) if question in NEAR else []


def _sorted_by(key, columns):
    order = np.argsort(columns[key])
    return {name: [values[row] for row in order] for name, values in columns.items()}


def _not_finite(found, frozen):
    def finite(value):
        return isinstance(value, float | int) and np.isfinite(value)

    return [
        f"column {column!r} is no longer finite"
        for column, values in frozen.items()
        if any(
            finite(old) and not finite(new) for old, new in zip(values, found[column], strict=True)
        )
    ]


def _moved(column, found, frozen, allowed):
    far = (found - frozen).abs() > allowed
    return [
        f"{column} is {found[row]:.4g} in row {row}, not {frozen[row]:.4g}"
        for row in far[far].index
    ]


def _moved_promotion(found, frozen):
    lines = []
    for column in TOTALS:
        lines += _moved(column, found[column], frozen[column], TOTALS_MOVE * frozen[column].abs())
    for column in filter(frozen.__contains__, (f"{source}_share" for source in SOURCES)):
        room = PAYBACK_MOVES if column.startswith(("later_weeks", "growth")) else SHARES_MOVE
        lines += _moved(column, found[column], frozen[column], room)
    return lines


def _moved_forecast(found, frozen):
    lines = []
    for column in ("units_before", "units_after", "revenue_before", "revenue_after"):
        new, old = (each.groupby(["category", "product"])[column].sum() for each in (found, frozen))
        lines += _moved(column, new, old, TOTALS_MOVE * old)
    return lines


def _moved_ranks(found, frozen):
    agreement = found["margin_change"].corr(frozen["margin_change"], method="spearman")
    return [] if agreement >= RANKS_AGREE else [f"the ranks' correlation is {agreement:.2f}"]


def frozen(name):
    return json.loads(lzma.decompress((FIXTURES / f"{name}.json.xz").read_bytes()))


def unpack(folder):
    """Give each fit a folder, with its `model` and its `inputs`."""
    with tarfile.open(FIXTURES / "fits.tar.xz") as packed:
        packed.extractall(folder, filter="data")
    return folder
