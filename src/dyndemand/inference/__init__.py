"""Ways from a model and a panel to a posterior."""

from dyndemand.inference.base import Method
from dyndemand.inference.nuts import NUTS
from dyndemand.inference.stan import Stan
from dyndemand.inference.variational.svi import SVI

METHODS: dict[str, type[Method]] = {method.name: method for method in (SVI, NUTS, Stan)}
