"""The fits of release 1, the questions put to them, and how two answers are compared.

The tests and `make_release_1.py` share this module. It uses public names only, so that it means
the same under every release.
"""

import json
import lzma
import re
import tarfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dyndemand as dd

FIXTURES = Path(__file__).parent / "fixtures"
INPUTS = FIXTURES / "inputs"

# Each tolerance is a share of the largest magnitude in a column.
# Float32 rounds at 6e-8. A utility of up to 10 sums a few dozen terms, in an order that depends on
# the processor, so a probability may move by a few 1e-6. Ratios and Newton steps add to that.
# Between AVX2 and SSE code, no answer of a saved model moves by more than 2e-6.
ROUNDING = 5e-5
# Seeds are fixed, but a rounding can flip a simulated choice, and with it the rest of one path.
# A path is one of about 16,000 in a draw, and elasticities and costs magnify its part some tenfold.
SIMULATION = 2e-3
# Profit is flat at its peak, so a search that stops at a relative gain of 1e-9, or meets inputs
# that are rounded at 1e-7, fixes a price only to the square root of that.
SOLVER = 1e-3
# The same seed gives the same noise in every step. Adam pulls two nearby paths together, so
# roundings do not add up over the steps. The Laplace step then inverts a float32 curvature, which
# magnifies them: between AVX2 and SSE code, an interval moves by up to 7e-5.
REFIT = 1e-3


class Recipe(NamedTuple):
    model: str
    options: dict
    reading: tuple[str, ...] = ()
    nuts: bool = False


_HIERARCHICAL = "HierarchicalFactor"
FITS = {
    "logit": Recipe("Logit", {}),
    "mixed_logit": Recipe("MixedLogit", {}),
    "static_factor": Recipe("StaticFactor", {"factors": 2}),
    "dynamic_factor": Recipe("DynamicFactor", {"factors": 2}),
    "dynamic_factor_nuts": Recipe("DynamicFactor", {"factors": 2}, nuts=True),
    "logit_incidence": Recipe("Logit", {"incidence": True}, ("trips",)),
    "logit_instruments": Recipe("Logit", {"instruments": ("cost",)}, ("instruments",)),
    "logit_pooled": Recipe("Logit", {}, ("rare",)),
    "hierarchical": Recipe(_HIERARCHICAL, {}, ("traits",)),
    "hierarchical_promotion": Recipe(
        _HIERARCHICAL, {"factors": 2, "inertia_covariates": ("promo",)}
    ),
    "hierarchical_chain": Recipe(_HIERARCHICAL, {"factors": 2, "lags": 1, "stock": False}),
    "hierarchical_incidence": Recipe(_HIERARCHICAL, {"factors": 2, "incidence": True}, ("trips",)),
    "hierarchical_instruments": Recipe(
        _HIERARCHICAL, {"factors": 2, "instruments": ("cost",)}, ("instruments",)
    ),
}
HIERARCHICAL = [name for name, recipe in FITS.items() if recipe.model == _HIERARCHICAL]
REFITS = [
    *("logit", "mixed_logit", "static_factor", "dynamic_factor"),
    *("logit_incidence", "logit_instruments"),
]
DRAWS = 8


def read_panel(name, *, new=False):
    """What a fit was fitted to, or else later purchases with new consumers and a new product."""
    choices = {
        "traits": {
            "demographics": INPUTS / "demographics.csv",
            "attributes": INPUTS / "attributes.csv",
        },
        "instruments": {"instruments": ["cost"]},
        "trips": {} if new else {"trips": INPUTS / "trips.csv"},
        "rare": {} if new else {"rare": {"min_purchases": 65}},
    }
    options = {key: value for part in FITS[name].reading for key, value in choices[part].items()}
    files = [INPUTS / f"{'new_' if new else ''}{table}.csv" for table in ("purchases", "prices")]
    return dd.read_transactions(*files, covariates=["promo"], **options)


def fit_anew(name, **keywords):
    recipe = FITS[name]
    model = getattr(dd, recipe.model)(**recipe.options)
    inference = dd.NUTS(draws=DRAWS, chains=2, warmup=100) if recipe.nuts else dd.SVI(draws=DRAWS)
    return dd.fit(read_panel(name), model, inference, seed=1, **keywords)


def _table(name):
    return INPUTS / f"{name}.csv"


def _panel_facts(fit, name):
    facts = fit.panel.counts() | {"names": list(fit.panel.product_names())}
    if "instruments" in FITS[name].reading:
        return facts  # in release 1 the fingerprint of such a fit covers its estimated shocks
    return facts | {"fingerprint": fit.panel.fingerprint, "read": read_panel(name).fingerprint}


def _arviz(data):
    found = {}
    for group in data:
        for name, variable in data[group].variables.items():
            found[f"{group}.{name}"] = variable.to_numpy().ravel().tolist()
            found[f"{group}.{name} axes"] = [f"{axis}={n}" for axis, n in variable.sizes.items()]
    return found


def _optimum(fit, horizon, costs="costs", **options):
    found = fit.optimize_prices(_table(costs), horizon, **options)
    return {key: getattr(found, key) for key in ("prices", "gains", "problem", "warnings")}


def _merger(fit):
    found = fit.merger(_table("owners"), _table("new_owners"), draws=3)
    return {key: getattr(found, key) for key in ("costs", "prices", "totals", "warnings")}


def _plain(method, *arguments, **keywords):
    return lambda fit, name: getattr(fit, method)(*arguments, **keywords)


_WITHOUT_ARGUMENTS = (
    *("metrics", "predict", "predict_incidence", "coefficients", "heterogeneity", "terms"),
    *("incidence", "instruments", "elasticities", "elasticity_matrix", "diversion"),
    *("category_elasticities", "consumers", "switching_costs"),
)
QUESTIONS = {
    **{method: _plain(method) for method in _WITHOUT_ARGUMENTS},
    "warnings": lambda fit, name: {"warnings": fit.warnings(), "converged": fit.converged},
    "trace": lambda fit, name: fit.trace,
    "panel": _panel_facts,
    "predict_in_pieces": lambda fit, name: pd.concat(fit.predict_in_pieces()),
    "predict_new": lambda fit, name: fit.predict(read_panel(name, new=True)),
    "predict_next": _plain("predict_next", _table("next_prices")),
    "predict_next_after": lambda fit, name: fit.predict_next(
        _table("new_prices"), after=read_panel(name, new=True), store="north"
    ),
    "to_arviz": lambda fit, name: _arviz(fit.to_arviz()),
    "to_arviz_latent": lambda fit, name: _arviz(fit.to_arviz(latent=True)),
    "surplus": _plain("surplus", _table("changes")),
    "scenario": _plain("scenario", _table("changes"), trips=5),
    "long_run_elasticities": _plain("long_run_elasticities", "milk", draws=3),
    "optimize_next_trip": lambda fit, name: _optimum(fit, "next_trip", draws=4),
    "optimize_long_run": lambda fit, name: _optimum(fit, "long_run", draws=4),
    "optimize_volume": lambda fit, name: _optimum(fit, "next_trip", draws=4, min_volume=1.05),
    "marginal_costs": _plain("marginal_costs", _table("owners"), draws=3),
    "merger": lambda fit, name: _merger(fit),
}
REFIT_QUESTIONS = (
    *("coefficients", "heterogeneity", "elasticities", "incidence", "instruments", "predict"),
    "metrics",  # a saved model only repeats them, so it takes a new fit to check their formulas
)

_OF_THE_FUTURE = ("scenario", "long_run", "optimize_long_run", "marginal_costs", "merger")


def tolerance_of(name, question):
    """Only habit that reaches beyond the last trip is simulated. The rest is an exact chain."""
    simulated = name in HIERARCHICAL and name != "hierarchical_chain"
    if simulated and question.startswith(_OF_THE_FUTURE):
        return SIMULATION
    return SOLVER if question.startswith(("optimize", "merger")) else ROUNDING


def ask(fit, name, question):
    return columns_of(QUESTIONS[question](fit, name))


def repeatable(question, columns):
    """An answer without what a new fit cannot repeat: its time, and the spread of `incidence`.

    Those draws follow the eigenvectors of a covariance. Terms that the data do not identify share
    an eigenvalue, so a rounding can turn their vectors and flip the signs of others. The noise is
    centred, which keeps the means.
    """
    left_out = ("sd", "lower", "upper") if question == "incidence" else ("runtime_fit_s",)
    return {name: values for name, values in columns.items() if name not in left_out}


def columns_of(answer):
    """Any answer as a mapping from names to lists that JSON can hold."""
    if isinstance(answer, pd.DataFrame):
        return {str(name): [_cell(value) for value in answer[name]] for name in answer}
    columns = {}
    for key, part in answer.items():
        if isinstance(part, pd.DataFrame | dict):
            columns |= {f"{key}.{name}": values for name, values in columns_of(part).items()}
        else:
            columns[key] = [_cell(value) for value in (part if isinstance(part, list) else [part])]
    return columns


def _cell(value):
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.8g}") if isinstance(value, float) else value


def differences(found, frozen, tolerance):
    """A line for each column of release 1 that is gone or has changed. New ones are welcome."""
    lines = []
    for column, expected in frozen.items():
        if column not in found:
            lines.append(f"column {column!r} is gone")
        elif column in ("warnings", "problem"):
            said = [_without_numbers(text) for text in found[column]]
            lost = [text for text in expected if _without_numbers(text) not in said]
            lines += [f"column {column!r} no longer says {text!r}" for text in lost]
        elif len(found[column]) != len(expected):
            lines.append(f"column {column!r} has {len(found[column])} rows, not {len(expected)}")
        elif expected and (gaps := gaps_in(column, found, frozen)).max() > tolerance:
            row = int(gaps.argmax())
            lines.append(
                f"column {column!r} has {found[column][row]!r} in row {row}, not {expected[row]!r} "
                f"(off by {gaps[row]:.1e} of the column's size, where {tolerance:.0e} is allowed)"
            )
    return lines


def gaps_in(column, found, frozen):
    """Each row's difference as a share of the column's size. Only floats may differ at all."""
    pairs = list(zip(found[column], frozen[column], strict=True))
    # A change is the difference of two levels, and carries their rounding.
    level = frozen.get(re.sub("_change.*", "_before", column), [])
    sizes = [abs(x) for x in frozen[column] + level if isinstance(x, float) and np.isfinite(x)]
    size = max([*sizes, 0.1])  # a column of zeros is itself the rounding of larger numbers

    def gap(new, old):
        if new == old:
            return 0.0
        numbers = isinstance(old, float) and isinstance(new, float | int) and np.isfinite(old)
        return abs(new - old) / size if numbers else np.inf

    return np.array([gap(*pair) for pair in pairs])


def _without_numbers(text):
    """A figure in a message is rounded, and may fall on either side."""
    return re.sub(r"-?\d+([.,]\d+)*", "#", text)


def assert_same(found, frozen, tolerance, subject):
    lines = differences(found, frozen, tolerance)
    assert not lines, "\n".join(f"{subject}: {line}" for line in lines)


def frozen_answers(name):
    return json.loads(lzma.decompress((FIXTURES / "answers" / f"{name}.json.xz").read_bytes()))


def unpack(archive, folder):
    with tarfile.open(FIXTURES / f"{archive}.tar.xz") as packed:
        packed.extractall(folder, filter="data")
    return folder


def layout_of(model):
    """The files of a saved model, and the type and shape of each array."""
    with np.load(model / "arrays.npz") as arrays:
        kinds = {key: f"{arrays[key].dtype}{list(arrays[key].shape)}" for key in sorted(arrays)}
    return {"files": sorted(path.name for path in model.iterdir()), "arrays": kinds}
