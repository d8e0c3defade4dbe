"""The report's sections. Each is a function here and a template of the same name."""

from dyndemand.report.sections.calibration import calibration
from dyndemand.report.sections.convergence import convergence
from dyndemand.report.sections.data import data
from dyndemand.report.sections.elasticities import elasticities
from dyndemand.report.sections.scores import scores

# In the order of the page. One that returns None does not apply to the fit, and is left out.
SECTIONS = (data, convergence, scores, calibration, elasticities)
