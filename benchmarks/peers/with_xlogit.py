"""xlogit's mixed logit on each category, without standard errors."""

from functools import partial

import numpy as np
import xlogit
from by_category import race

DRAWS = 100  # Halton draws; at its default of 1,000 it is far slower


def estimate(choices, clock):
    purchases, products = choices.price.shape
    product = np.tile(np.arange(products), purchases)
    constants = np.eye(products)[product, 1:]
    model = xlogit.MixedLogit()
    fit = partial(
        model.fit,
        X=np.column_stack([choices.price.ravel(), choices.repeat.ravel(), constants]),
        y=choices.choice.repeat(products) == product,
        varnames=["price", "inertia", *map(str, range(1, products))],
        alts=product,
        ids=np.arange(purchases).repeat(products),
        panels=choices.consumer.repeat(products),
        randvars={"price": "n", "inertia": "n"},
        n_draws=DRAWS,
        random_state=0,
        skip_std_errs=True,
        verbose=0,
    )
    with clock.running():
        fit()
    return model.coeff_


race(estimate)
