"""Each campaign has a lot of its own, which can be drawn again."""

import pandas as pd
import pytest
from cola_shop import COSTS, DEAL, REGULAR, fitted

import dyndemand as dd
from dyndemand.cli import main

# Whoever moves to the first product pays for the offer, so that everyone is listed.
PAYING = COSTS.assign(cost=[0.3, *(REGULAR[1:] - 0.01)])
QUESTION = {"costs": PAYING, "periods": 4, "draws": 4, "control": 0.3}


def held_out(plan, **options):
    table = fitted().target(plan, **QUESTION | options)
    assert (table["group"] != "none").all()
    return set(table.query("group == 'control'")["consumer"])


@pytest.mark.parametrize("seed", [None, 7])
@pytest.mark.parametrize("other", [{"price_factor": 0.85}, {"start": "2024-05-27"}])
def test_two_campaigns_share_only_as_many_controls_as_chance_gives(other, seed):
    first, second = (held_out(plan, seed=seed) for plan in (DEAL, DEAL.assign(**other)))
    # Of 150 consumers, 45 ± 6 are held out, and 13.5 ± 3.5 twice.
    assert len(first) == pytest.approx(45, abs=17)
    assert len(first & second) == pytest.approx(13.5, abs=10)


def test_the_same_campaign_has_the_same_controls_however_it_is_written():
    plan = pd.concat([DEAL.assign(end="2024-05-26"), DEAL.assign(start="2024-05-27")])
    again = plan[::-1].assign(price_factor="-20%")
    assert held_out(plan) == held_out(again, periods=6, draws=8)


def test_a_seed_draws_another_lot_in_python_and_in_the_command(tmp_path, monkeypatch):
    seeded = held_out(DEAL, seed=3)
    assert len(seeded & held_out(DEAL)) == pytest.approx(13.5, abs=10)
    monkeypatch.chdir(tmp_path)
    fitted().save("model")
    DEAL.to_csv("plan.csv", index=False)
    PAYING.to_csv("costs.csv", index=False)
    flags = "--costs costs.csv --periods 4 --draws 4 --control 0.3 --seed 3 --out coupon"
    main(["target", "model", "plan.csv", *flags.split()])
    assert set(pd.read_csv("coupon/target.csv").query("group == 'control'")["consumer"]) == seeded


@pytest.mark.parametrize("seed", [-1, 0.5, "spring"])
def test_a_seed_is_a_whole_number(seed):
    with pytest.raises(dd.InputError, match=r"seed is .* whole number"):
        fitted().campaign(DEAL, seed=seed)
