"""The report's sections. Each is a module here, with a template of the same name."""

from dyndemand.report.sections import (
    calibration,
    consumers,
    convergence,
    data,
    elasticities,
    incidence,
    instruments,
    scores,
    substitution,
)

# In the order of the page. A module's `section` returns None where it does not apply to the fit.
SECTIONS = (
    *(data, convergence, scores, calibration, instruments),
    *(elasticities, incidence, substitution, consumers),
)
