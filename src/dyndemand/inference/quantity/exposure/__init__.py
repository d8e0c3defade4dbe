"""How much of the shoppers' trips the data could show on each day.

A day without data is no day without shoppers. So closures, missing files, changed opening days and
stores that join or leave are found first, and rates are estimated given them.
"""

from dyndemand.inference.quantity.exposure.exposure import Departure, Exposure, exposure_of
from dyndemand.inference.quantity.exposure.findings import Finding, Kind, sentences
from dyndemand.inference.quantity.exposure.visits import Visits

__all__ = ["Departure", "Exposure", "Finding", "Kind", "Visits", "exposure_of", "sentences"]
