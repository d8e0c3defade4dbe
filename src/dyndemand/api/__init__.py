"""The library's face: `fit`, `load`, and the fitted model that users hold."""

from dyndemand.api.fitted import Fit, fit, load

__all__ = ["Fit", "fit", "load"]
