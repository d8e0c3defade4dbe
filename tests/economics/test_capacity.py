"""Draws that cannot fit are refused before their memory is taken."""

import re
import sys
import tracemalloc
from dataclasses import replace

import pandas as pd
import pytest
from cola_shop import COSTS, DEAL, PRODUCTS, fitted

import dyndemand as dd
from dyndemand.panel.memory import LIBRARY_BYTES, memory_limit

CUT = DEAL.drop(columns="end")
OWNERS = pd.DataFrame({"product": PRODUCTS, "owner": list("wxyz")})
OF_CHOICE = ("category_elasticities", "long_run_elasticities", "deal_elasticities")
ARGUMENTS = {
    **dict.fromkeys(("elasticity_matrix", "diversion", "consumers", "switching_costs"), ()),
    **dict.fromkeys((*OF_CHOICE, "forecast", "planner"), ()),
    **dict.fromkeys(("surplus", "scenario", "promotion", "target", "campaign"), (CUT,)),
    "optimize_prices": (COSTS,),
    "marginal_costs": (OWNERS,),
    "merger": (OWNERS, OWNERS.assign(owner="w")),
}


def refusal(ask, draws):
    """Its words, and the most memory that was taken on the way."""
    tracemalloc.start()
    try:
        with pytest.raises(dd.InputError, match=r"^draws is") as caught:
            ask(draws)
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("draws", [10**7, 10**30])
@pytest.mark.parametrize("method", ARGUMENTS)
def test_every_answer_refuses_absurd_draws_at_once(method, draws):
    ask = getattr(fitted(), method)
    words, taken = refusal(lambda count: ask(*ARGUMENTS[method], draws=count), draws)
    assert re.search(r"will do is [\d,]+|to 100,000 or less|at most", words)
    assert taken < 20e6


@pytest.mark.parametrize("method", OF_CHOICE)
def test_so_does_a_fit_without_quantities(method):
    fit = fitted()
    estimate = replace(fit._estimate, stages={"incidence": fit._estimate.stages["incidence"]})
    ask = getattr(dd.Fit(fit.panel, dd.Logit(incidence=True), fit.inference, 0, estimate), method)
    assert refusal(lambda count: ask(draws=count), 10**9)[1] < 20e6


def test_so_does_a_comparison():
    planner = fitted().planner(draws=10**12, prepare=False)
    assert "fewer plans" in refusal(lambda _: planner.compare([CUT]), None)[0]


@pytest.mark.parametrize(
    ("method", "options", "remedy"),
    [
        ("promotion", {"period": "day", "periods": 200}, "lower periods"),
        ("campaign", {"periods": 26}, "lower periods"),
        ("scenario", {"trips": 1000}, "lower trips"),
    ],
)
def test_the_most_draws_that_are_named_fit_and_fill_the_memory(
    method, options, remedy, monkeypatch
):
    def ask(count):
        return getattr(fitted(), method)(CUT, draws=count, **options)

    room = 20e6
    monkeypatch.setenv("DYNDEMAND_MEMORY_GB", str((LIBRARY_BYTES + room) / 1e9))
    words = refusal(ask, 5000)[0]
    assert remedy in words
    most = int(re.search(r"will do is (\d+)\.", words)[1])
    refusal(ask, most + 1)
    if method == "promotion":  # the others add a workspace, whatever the draws
        ask(4)
        tracemalloc.start()
        ask(most)
        taken = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 0.5 * room < taken < 1.1 * room


def test_many_draws_that_fit_are_answered():
    few, many = (fitted().forecast(periods=1, draws=count)["units_before"] for count in (96, 1000))
    assert list(many) == pytest.approx(list(few), rel=0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")
def test_the_limit_of_the_process_counts():
    import resource

    before, lower = resource.getrlimit(resource.RLIMIT_DATA), int(memory_limit().bytes) - 4096
    resource.setrlimit(resource.RLIMIT_DATA, (lower, before[1]))
    try:
        assert memory_limit() == (lower, "ulimit holds this process to")
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)
