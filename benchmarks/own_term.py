"""A term of the user's own against the built-in one that it copies.

Usage: python benchmarks/own_term.py
"""

import logging
from dataclasses import dataclass

from tables import publish

import dyndemand as dd


@dataclass(frozen=True)
class BoughtLast(dd.Term):
    def value(self, state, shelf):
        return state

    def update(self, state, trip):
        return trip.bought


@dataclass(frozen=True)
class OwnLogit(dd.Logit):
    @property
    def history_terms(self):
        return (BoughtLast("bought_last"),)


FITS = {
    "Built in, on the fused engine": (dd.Logit(), dd.SVI()),
    "Built in, on the JAX engine": (dd.Logit(), dd.SVI(kernel="jax")),
    "Your own": (OwnLogit(), dd.SVI()),
    "Your own, with `batches=1`": (OwnLogit(), dd.SVI(batches=1)),
}


def main():
    """Each is fitted twice, and the second fit compiles nothing."""
    logging.disable(logging.WARNING)
    panel, rows = dd.simulate(consumers=2000), []
    found = {name: [dd.fit(panel, *how) for _ in range(2)][1] for name, how in FITS.items()}
    least = min(fit.metrics()["runtime_fit_s"] for fit in found.values())
    for name, fit in found.items():
        seconds, log_loss = (fit.metrics()[key] for key in ("runtime_fit_s", "log_loss"))
        rows.append([name, f"{seconds:.1f}", f"{seconds / least:.1f}", f"{log_loss:.4f}"])
    publish("own-term", ["The term of inertia", "Seconds", "Ratio", "Log loss"], rows)


if __name__ == "__main__":
    main()
