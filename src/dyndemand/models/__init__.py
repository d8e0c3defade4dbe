"""The models. Each is a prior over the coefficients of one shared likelihood."""

from dyndemand.models.base import Model
from dyndemand.models.hierarchical_factor import HierarchicalFactor
from dyndemand.models.logit import Logit
from dyndemand.models.mixed_logit import MixedLogit
from dyndemand.models.paper import DynamicFactor, StaticFactor
from dyndemand.models.stores import StoreFactor

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (HierarchicalFactor, DynamicFactor, StaticFactor, MixedLogit, Logit, StoreFactor)
}
