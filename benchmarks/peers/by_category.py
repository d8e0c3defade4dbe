"""A peer's mixed logit, fitted to each category in turn and scored as ours is."""

import numpy as np
from common import Clock, scores, simulated, train_and_test
from scipy.special import log_softmax, softmax


def predict(estimates, train, test, consumers):
    """Given each consumer's training purchases, as ours are. The peers' own ignore them."""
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


def race(estimate):
    """`estimate` gives the means of price and inertia, the constants, and the two spreads."""
    panel, clock = simulated(), Clock()
    train, test = train_and_test(panel)
    probability = np.zeros(test.price.shape)
    for category in np.unique(train.category):
        own, held_out = train.take(train.category == category), test.category == category
        given = estimate(own, clock), own, test.take(held_out), len(panel.consumers)
        probability[held_out] = predict(*given)
    clock.report(scores(test, probability))
