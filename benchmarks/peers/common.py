"""What all entrants share: the data, the clock and the scores."""

import json
import resource
import sys
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

import dyndemand as dd
from dyndemand.panel import Role


class Choices(NamedTuple):
    consumer: np.ndarray
    category: np.ndarray
    trip: np.ndarray
    choice: np.ndarray
    price: np.ndarray  # [purchases, products], like the next two
    repeat: np.ndarray
    truth: np.ndarray

    def take(self, rows):
        return Choices(*(column[rows] for column in self))


def simulated():
    """The panel whose I,J,T,C is the script's first argument."""
    names = ("consumers", "products", "trips", "categories")
    return dd.simulate(**dict(zip(names, map(int, sys.argv[1].split(",")), strict=True)))


def train_and_test(panel):
    bought, products = panel.purchases, panel.catalog.sizes[0]
    last = np.where(bought.trips_before > 0, np.roll(bought.choice, 1), -1)
    choices = Choices(
        *(bought.consumer, bought.category, bought.trip - 1, bought.choice),
        price=panel.shelves.values[0].reshape(-1, products)[bought.shelf],
        repeat=last[:, None] == np.arange(products),
        truth=panel.truth.probability.reshape(-1, products),
    )
    return choices.take(panel.has_role(Role.TRAIN)), choices.take(panel.has_role(Role.TEST))


def factor_utility(choices, theta, gamma, lambda_, rho=None):
    """For NumPy and JAX arrays alike."""

    def coefficient(loading):
        own = loading.reshape(-1, choices.price.shape[1], theta.shape[1])[choices.category]
        return (own * theta[choices.consumer, None]).sum(axis=-1)

    utility = coefficient(gamma) - coefficient(lambda_) * choices.price
    return utility if rho is None else utility + coefficient(rho) * choices.repeat


def factor_scores(test, draws):
    total = sum(softmax(factor_utility(test, *draw), axis=1) for draw in draws)
    return scores(test, total / total.sum(axis=1, keepdims=True))


def scores(test, probability):
    return {
        "log_loss": -np.log(probability[np.arange(len(test.choice)), test.choice]).mean(),
        "rmse": np.sqrt(np.mean((probability - test.truth) ** 2)),
    }


class Clock:
    def __init__(self):
        self.wall = self.cpu = 0.0

    @contextmanager
    def running(self):
        self.wall -= time.perf_counter()
        self.cpu -= _used("ru_utime", sum) + _used("ru_stime", sum)
        yield
        self.wall += time.perf_counter()
        self.cpu += _used("ru_utime", sum) + _used("ru_stime", sum)

    def report(self, metrics, **more):
        """Print the result, for `run.py` to read."""
        result = {
            "seconds": metrics.get("runtime_fit_s", self.wall),
            "threads": self.cpu / self.wall,
            "peak_gb": _used("ru_maxrss", max) / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
            "log_loss": metrics["log_loss"],
            "rmse": metrics["rmse"],
        }
        print(json.dumps(result | more, default=float))


def _used(name, combine):
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return combine(getattr(resource.getrusage(who), name) for who in whose)
