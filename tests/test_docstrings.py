"""Every public name has a complete docstring, and the examples in docstrings run."""

import dataclasses
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import pandas as pd
import pytest
from store_world import PRODUCTS, StoreWorld

import dyndemand as dd
from dyndemand.api.summary import Summary
from dyndemand.datasets.complete_journey import CompleteJourney
from dyndemand.datasets.households import Households
from dyndemand.datasets.simulator import Simulation
from dyndemand.decisions.price_tests.design import StoreTest
from dyndemand.economics.guard import Doubt
from dyndemand.economics.moved import Changes
from dyndemand.economics.pricing.markups import Merger
from dyndemand.economics.pricing.optimum import OptimalPrices

SOURCE = Path(dd.__file__).parent

PUBLIC = {name: getattr(dd, name) for name in dd.__all__}
PUBLIC |= {"OptimalPrices": OptimalPrices, "Merger": Merger, "Doubt": Doubt}
PUBLIC |= {
    f"Planner.{name}": getattr(dd.Planner, name) for name in ("evaluate", "compare", "target")
}
PUBLIC |= {f"Fit.{name}": getattr(dd.Fit, name) for name in dir(dd.Fit) if name[0] != "_"}
PUBLIC |= {"Summary": Summary, "Summary.to_latex": Summary.to_latex}
PUBLIC |= {"StoreTest": StoreTest, "Planner.design_test": dd.Planner.design_test}
PUBLIC |= {"Planner.worth_testing": dd.Planner.worth_testing}
DECISIONS = "review", "what_works", "calendar", "reprice", "delisting", "trim", "launch"
PUBLIC |= {f"Planner.{name}": getattr(dd.Planner, name) for name in DECISIONS}
PUBLIC |= {"Changes": Changes}
PUBLIC |= {"Stan.write_data": dd.Stan.write_data}
PUBLIC |= {"Panel.counts": dd.Panel.counts, "Panel.product_names": dd.Panel.product_names}

# Users are handed these and never make them, so Attributes take the place of Parameters.
HANDED_OUT = {"Design", "Fit", "Merger", "OptimalPrices", "Panel", "Shelf", "Trip"}
HANDED_OUT |= {"Changes", "Doubt", "Outcome", "Planner", "StoreTest", "Summary"}

# The classes to which these functions pass their further keywords.
KEYWORDS = {dd.simulate: Simulation, dd.read_complete_journey: CompleteJourney}


def examples():
    for path in sorted(SOURCE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            parts = path.relative_to(SOURCE.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


def sections(documented):
    """Of the object's own docstring, since an inherited one describes something else."""
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(documented.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def listed(section):
    heads = (line.split(" :")[0] for line in section.splitlines() if line[:1].strip())
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def arguments(public):
    """With the keywords that `**options` takes in its place."""
    names = set()
    for name, parameter in inspect.signature(public).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            names |= set(get_type_hints(KEYWORDS.get(public) or get_args(parameter.annotation)[0]))
        else:
            names.add(name)
    return names - {"self"}


@pytest.fixture(scope="module")
def fit():
    panel = dd.simulate(consumers=150, categories=2, products=3, incidence=True, cost_shock_sd=0.5)
    return dd.fit(panel, dd.Logit(incidence=True, instruments=["cost"]))


@pytest.fixture(scope="module")
def shop():
    tables = Households(consumers=150, categories=1, products=3, weeks=30).tables()
    return dd.fit(dd.read_transactions(**tables), dd.Logit(incidence=True, quantity=True))


@pytest.fixture(scope="module")
def stores():
    sales = StoreWorld().sales()
    return dd.fit(dd.read_sales(sales, covariates=["display"], attributes=PRODUCTS))


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_the_example_runs(example, fit, shop, stores, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {"__name__": "__main__", "dd": dd, "pd": pd, "fit": fit, "shop": shop}
    example.globs["stores"] = stores
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    public = PUBLIC[name]
    found = sections(public)
    assert ">>>" in found.get("Examples", "")
    if name in HANDED_OUT:
        members = {*dir(public), *getattr(public, "__dataclass_fields__", ())}
        assert set(listed(found["Attributes"])) <= members | set(
            inspect.signature(public).parameters
        )
    elif inspect.isfunction(public) or dataclasses.is_dataclass(public):
        assert sorted(listed(found.get("Parameters", ""))) == sorted(arguments(public))
        if inspect.isfunction(public) and public.__annotations__["return"] is not None:
            assert "Returns" in found
