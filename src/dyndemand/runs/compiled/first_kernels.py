"""Compiles the kernels that every fit of purchases needs, in the order in which it needs them.

The very first run starts this as a process of its own, while it loads its libraries.
"""

import numpy as np

from dyndemand.engines.fused import likelihood, xla
from dyndemand.engines.fused.fused_engine import FusedEngine
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form


def compile_kernels() -> None:
    """A kernel is the same for all models and sizes, so the least panel will do."""
    likelihood.register_in(xla.TASK_SYMBOL.encode())
    # Only now, since the run is waiting for the likelihood.
    from dyndemand.datasets.simulator import Simulation
    from dyndemand.models import Logit

    panel = Simulation(consumers=5, categories=1, products=2).load(0)
    engine = FusedEngine(Logit().layout(panel))
    shape = len(panel.catalog.products), len(engine.layout.choice.terms)
    theta, loading = np.zeros((len(panel.consumers), 1)), np.zeros((*shape, 1))
    draw = Coefficients(theta, np.zeros(shape), loading, np.zeros(1), Form().table(shape[0]))
    list(engine.choices(Coefficients(*(np.asarray(each)[None] for each in draw)), [0]))
    engine.inclusive_values(draw)


if __name__ == "__main__":
    compile_kernels()
