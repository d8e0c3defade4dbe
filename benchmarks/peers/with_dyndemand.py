"""Our own fit, at its defaults. Arguments: I,J,T,C and the model's class."""

import sys

from common import Clock, simulated

import dyndemand as dd

panel, model, fit, clock = simulated(), getattr(dd, sys.argv[2])(), dd.fit, Clock()
with clock.running():
    fitted = fit(panel, model)
clock.report(fitted.metrics())
