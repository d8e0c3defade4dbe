"""Tables of docs/accuracy.md: the default model's answers where shoppers do not follow it.

Usage: python benchmarks/worlds.py {default,no-deals,checks} [--first-seed 300] [--panels N]

Every panel has a seed of its own, since worlds of one seed share their luck.
"""

import argparse
import itertools
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
from tables import publish

import dyndemand as dd
from dyndemand.datasets.world_history import DURING, LATER, PRICE_FACTOR
from dyndemand.datasets.worlds import World

INFERENCE = dd.SVI(draws=100)
PROMOTED = 1  # the product that is cut in each category


def carry_over(fit, history):
    cut = history.products().loc[lambda t: t["product"] == PROMOTED, ["category", "product"]]
    changes = cut.assign(price_factor=PRICE_FACTOR, to_trip=DURING)
    paths = fit.scenario(changes, DURING + LATER, draws=40)
    lift = paths[paths["product"] == PROMOTED].groupby("trip")["share_change"].sum().to_numpy()
    return history.carry_over(PROMOTED), lift[DURING:].sum() / lift[:DURING].sum()


def diversion(fit, history):
    pairs = fit.diversion().merge(history.diversion()).query("same_brand")
    return tuple(pairs.groupby(["category", "product"])[["truth", "mean"]].sum().mean())


def cheapest(fit, history):
    return tuple(own_elasticities(fit, history).query("product == 1")[["truth", "mean"]].mean())


QUESTIONS = {
    carry_over: "Carry-over of a cut",
    diversion: "Diversion within the brand",
    cheapest: "Elasticity of the cheapest pack",
}
# Each world, and what is asked of it beside own elasticities.
WORLDS = {
    "Lasting tastes only": (World(), [carry_over, diversion]),
    "Habit": (World(habit=0.7), [carry_over]),
    "Tastes that wander over 4 weeks": (World(wander_sd=1, half_life=4), [carry_over]),
    "Tastes that wander over 30 weeks": (World(wander_sd=1, half_life=30), [carry_over]),
    "Habit, and tastes that wander": (World(habit=0.7, wander_sd=1), [carry_over]),
    "A brand's sizes are close substitutes": (World(nest=0.5), [diversion]),
    "Weekly demand shocks": (World(shock_sd=0.4), []),
    "Packs priced at 2, 5, 12 and 40": (
        World(brands=1, packs=(2, 5, 12, 40), price_form="log", brand_correlation=0),
        [cheapest],
    ),
}


def fitted(world, model, seed):
    history = world.simulate(seed)
    return dd.fit(world.panel(history), model, INFERENCE, seed=seed), history


def own_elasticities(fit, history):
    return fit.elasticities().query("kind == 'market'").merge(history.elasticities())


def scores(fit, history):
    own = own_elasticities(fit, history)
    return {
        "ratio": (own["mean"] / own["truth"]).mean(),
        "covered": own["truth"].between(own["lower"], own["upper"]).mean(),
        "flagged": fit.metrics()["checks_failed"] > 0,
    }


def publish_scores(name, found):
    """`found` has the scores of each world's fits."""
    found = found | {"All": [each for fits in found.values() for each in fits]}
    rows = []
    for world, fits in found.items():
        table = pd.DataFrame(fits)
        ratio, covered = table["ratio"].mean(), table["covered"].mean()
        flagged = f"{table['flagged'].sum()} of {len(table)}"
        rows.append((world, f"{ratio:.2f}", f"{covered:.0%}", flagged))
    header = ["Own elasticities ÷ truth", "95% intervals that cover", "Fits that fail a check"]
    publish(name, ["World", *header], rows)


def default(seeds, panels=2):
    found, rows = {}, []
    for name, (world, questions) in WORLDS.items():
        fits = [fitted(world, dd.HierarchicalFactor(), next(seeds)) for _ in range(panels)]
        found[name] = [scores(*each) for each in fits]
        for question in questions:
            truth, estimate = np.mean([question(*each) for each in fits], axis=0)
            rows.append((QUESTIONS[question], name, f"{truth:z.3f}", f"{estimate:z.3f}"))
    publish_scores("worlds", found)
    rows.sort(key=lambda row: row[0])
    publish("worlds-answers", ["Question", "World", "Truth", "The default model"], rows)


def no_deals(seeds, panels=1):
    model = dd.HierarchicalFactor(deals=False)
    found = {
        name: [scores(*fitted(world, model, next(seeds))) for _ in range(panels)]
        for name, (world, _) in WORLDS.items()
    }
    publish_scores("worlds-no-deals", found)


def checks(seeds, panels=4):
    """A plain logit is right where consumers differ in their last choice alone."""
    alike, rows = World(habit=0.7, taste_sd=0, sensitivity_sd=0), []
    for name, world in {
        "Consumers differ in their last choice alone": alike,
        "Their tastes also wander": replace(alike, wander_sd=1),
        "A brand's sizes are also close substitutes": replace(alike, nest=0.5),
    }.items():
        fits = (fitted(world, dd.Logit(), next(seeds))[0] for _ in range(panels))
        flagged = sum(fit.metrics()["checks_failed"] > 0 for fit in fits)
        rows.append((name, "Right" if world is alike else "Wrong", f"{flagged} of {panels}"))
    publish("worlds-checks", ["World", "The logit is", "Fits that fail a check"], rows)


def main():
    parts = {"default": default, "no-deals": no_deals, "checks": checks}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--first-seed", type=int, default=300)
    parser.add_argument("--panels", type=int, help="of each world")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    options = {"panels": arguments.panels} if arguments.panels else {}
    parts[arguments.part](itertools.count(arguments.first_seed), **options)


if __name__ == "__main__":
    main()
