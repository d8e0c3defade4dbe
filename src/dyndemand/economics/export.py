"""A posterior in the form that ArviZ takes."""

from typing import Any

import numpy as np

from dyndemand.economics.elasticities import KINDS
from dyndemand.economics.results import Results
from dyndemand.inference.base import DIVERGING
from dyndemand.inference.nuts import import_arviz
from dyndemand.panel import Role
from dyndemand.posterior.pointwise import log_likelihood_draws


def to_arviz(results: Results, chains: int, latent: bool, log_likelihood: bool) -> Any:
    fitted, draws, population = results.fitted, results.fitted.draws, results.population
    elasticity = sum(part for part in results.elasticities if part is not None)
    panel, ids = fitted.panel, fitted.panel.catalog.frame()
    values: dict[str, Any] = {
        "coefficient": population.average,
        "heterogeneity": population.spread,
        "elasticity": elasticity,
    }
    dims = {name: ["product", "term"] for name in values} | {"elasticity": ["product", "kind"]}
    if latent:
        unit = "consumer" if fitted.design.units == len(panel.consumers) else "run"
        drawn = list(fitted.latents(draws))
        for name, site in fitted.sites.items():
            if name in fitted.posterior.scale and not fitted.posterior.scale[name].any():
                continue  # it would look certain: the Laplace step put its spread in `coefficient`
            values[name] = np.stack([draw[name] for draw in drawn])
            dims[name] = [unit if axis == "unit" else axis for axis in site.axes]

    def by_chain(stack: np.ndarray) -> np.ndarray:
        return stack.reshape(chains, -1, *stack.shape[1:])

    groups = {"posterior": {name: by_chain(stack) for name, stack in values.items()}}
    if (diverging := fitted.posterior.joint.get(DIVERGING)) is not None:
        groups["sample_stats"] = {"diverging": by_chain(diverging)}
    products = np.array([f"{category}/{product}" for category, product in ids.itertuples(False)])
    if log_likelihood:
        trained = panel.has_role(Role.TRAIN)
        buyers = panel.consumers[panel.purchases.consumer[trained]]
        groups["log_likelihood"] = {"choice": by_chain(log_likelihood_draws(fitted))}
        groups["observed_data"] = {"choice": products[panel.chosen_product[trained]]}
        groups["constant_data"] = {"buyer": buyers.to_numpy()}
        dims |= {"choice": ["purchase"], "buyer": ["purchase"]}
    return _from_groups(
        groups,
        dims=dims,
        coords={
            "consumer": panel.consumers.tolist(),
            "category": panel.catalog.categories.tolist(),
            "product": products.tolist(),
            "term": [term.name for term in fitted.design.terms],
            "kind": list(KINDS),
        },
    )


def _from_groups(groups: dict[str, Any], **labels: Any) -> Any:
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
