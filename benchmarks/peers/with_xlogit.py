"""xlogit's mixed logit on each category, without standard errors."""

import numpy as np
import xlogit
from common import Clock, scores, simulated, train_and_test
from scipy.special import log_softmax, softmax

DRAWS = 100  # Halton draws; at its default of 1,000 it is far slower


def estimate(choices):
    purchases, products = choices.price.shape
    product = np.tile(np.arange(products), purchases)
    constants = np.eye(products)[product, 1:]
    model = xlogit.MixedLogit()
    model.fit(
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
    return model.coeff_


def predict(estimates, train, test, consumers):
    """Given each consumer's training purchases, as ours are. xlogit's `predict` ignores them."""
    constants = np.append(0, estimates[2:-2])
    draws = np.random.default_rng(0).normal(estimates[:2], np.abs(estimates[-2:]), (300, 2))

    def log_probability(choices, price, inertia):
        return log_softmax(constants + price * choices.price + inertia * choices.repeat, axis=1)

    chosen = np.arange(len(train.choice)), train.choice
    fits = [
        np.bincount(train.consumer, log_probability(train, *d)[chosen], consumers) for d in draws
    ]
    weighted = zip(softmax(fits, axis=0)[:, test.consumer, None], draws, strict=True)
    return sum(weight * np.exp(log_probability(test, *draw)) for weight, draw in weighted)


panel, clock = simulated(), Clock()
train, test = train_and_test(panel)
probability = np.zeros(test.price.shape)
for category in np.unique(train.category):
    own, held_out = train.take(train.category == category), test.category == category
    with clock.running():
        estimates = estimate(own)
    probability[held_out] = predict(estimates, own, test.take(held_out), len(panel.consumers))
clock.report(scores(test, probability))
