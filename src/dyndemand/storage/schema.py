"""Format 1 of a saved model: every key on disk, and the attribute that it fills.

The keys never change. When an attribute is renamed or moved, change its path here. A path starts
at `Stored`, and each step is an attribute of one of the `CLASSES` or else an entry of a dict. A key
that a file lacks leaves its attribute at the default.
"""

from typing import Any

from dyndemand.inference.base import Estimate, Posterior
from dyndemand.models.stages.baskets import Baskets
from dyndemand.models.stages.incidence import Basis, Incidence, Pantries
from dyndemand.models.stages.offers import OfferEffects
from dyndemand.models.stages.quantity import Backtest, Excess, Quantity
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stages.stores import Stores
from dyndemand.panel import Catalog, Panel, Purchases, Shelves
from dyndemand.panel.coupons import Coupons
from dyndemand.panel.parts import Tills
from dyndemand.panel.shopping import TripList
from dyndemand.panel.traits import Traits
from dyndemand.readers.dialect import Dialect
from dyndemand.spec.traffic import Rhythm, Traffic, Trend

FORMAT_VERSION = 1


def _alike(prefix: str, owner: str, names: str) -> dict[str, str]:
    """The keys `prefix.NAME`, each of which fills the attribute `owner.NAME`."""
    return {f"{prefix}.{name}": f"{owner}.{name}" for name in names.split()}


_INCIDENCE = "estimate.stages.incidence"
_QUANTITY = "estimate.stages.quantity"
_STORE_SALES = "estimate.stages.store_sales"
_EXCESS = "coefficients centre level slope pivot trust own"
_TRAITS = "level value column_of_level level_names scaling raw"

CLASSES: dict[str, type] = {
    "panel": Panel,
    "panel.catalog": Catalog,
    "panel.shelves": Shelves,
    "panel.purchases": Purchases,
    "panel.tills": Tills,
    "panel.demographics": Traits,
    "panel.attributes": Traits,
    "panel.coupons": Coupons,
    "estimate": Estimate,
    "estimate.posterior": Posterior,
    _INCIDENCE: Incidence,
    f"{_INCIDENCE}.basis": Basis,
    f"{_INCIDENCE}.history": TripList,
    f"{_INCIDENCE}.pantries": Pantries,
    _QUANTITY: Quantity,
    f"{_QUANTITY}.units": Excess,
    f"{_QUANTITY}.products": Excess,
    f"{_QUANTITY}.traffic": Traffic,
    f"{_QUANTITY}.traffic.rhythm": Rhythm,
    f"{_QUANTITY}.category_trend": Trend,
    f"{_QUANTITY}.product_trend": Trend,
    f"{_QUANTITY}.backtest": Backtest,
    "estimate.stages.baskets": Baskets,
    "estimate.stages.offers": OfferEffects,
    "estimate.stages.stores": Stores,
    _STORE_SALES: StoreSales,
    f"{_STORE_SALES}.backtest": Backtest,
    "dialect": Dialect,
}

# An array is an entry of arrays.npz. An index or a table is the file KEY.parquet.
ARRAYS = {
    **_alike("panel", "panel", "consumers labels stores"),
    "members.raw": "panel.members",
    "tests.raw": "panel.tests",
    "evidence.raw": "panel.evidence",
    "test_results.raw": "estimate.tests",
    **_alike("catalog", "panel.catalog", "categories products start"),
    **_alike("shelves", "panel.shelves", "category store start available values imputed"),
    **_alike("shelves", "panel.shelves", "regular shown"),
    "shelves.shock": "estimate.shock",
    **_alike("purchases", "panel.purchases", "consumer category trip shelf choice role time units"),
    "purchases.validation": "panel.purchases.validation",
    **_alike("tills", "panel.tills", "origin week weekday cost"),
    **_alike("demographics", "panel.demographics", _TRAITS),
    **_alike("attributes", "panel.attributes", _TRAITS),
    **_alike("trace", "estimate", "steps elbo"),
    **_alike("incidence", _INCIDENCE, "knots coefficients skip level gap spacing trips store"),
    **_alike("incidence", _INCIDENCE, "consumer time probability bought"),
    **_alike("basis", f"{_INCIDENCE}.basis", "unit week basket trained norms"),
    **_alike("trips", f"{_INCIDENCE}.history", "consumer trip store moment time"),
    **_alike("pantry", f"{_INCIDENCE}.pantries", "level centre stock last use terms_at weekly"),
    **_alike("quantity", _QUANTITY, "least volume price_alone payback pace opening"),
    **_alike("extra_units", f"{_QUANTITY}.units", _EXCESS),
    **_alike("extra_products", f"{_QUANTITY}.products", _EXCESS),
    **_alike("traffic", f"{_QUANTITY}.traffic", "first echo rate present leaving joining error"),
    **_alike("traffic", f"{_QUANTITY}.traffic.rhythm", "weekday season year"),
    **_alike("category_trend", f"{_QUANTITY}.category_trend", "level gap lasting error"),
    **_alike("product_trend", f"{_QUANTITY}.product_trend", "level gap lasting error"),
    **_alike("backtest", f"{_QUANTITY}.backtest", "first days units"),
    **_alike("coupons", "panel.coupons", "consumer product store first last price depth"),
    **_alike("coupons", "panel.coupons", "given lot gain"),
    **_alike("offers", "estimate.stages.offers", "coefficients product consumer"),
    "stockouts.raw": "estimate.stockouts",
    **_alike("baskets", "estimate.stages.baskets", "effect slope rate"),
    **_alike("store_choice", "estimate.stages.stores", "pull store share rate nesting"),
    **_alike("store_sales", _STORE_SALES, "conduct nest weight average presence level shape lot"),
    **_alike(
        "store_sales", _STORE_SALES, "calendar_terms calendar stock earlier_deals deal_sd own_gap"
    ),
    "store_probes.raw": f"{_STORE_SALES}.probes",
    **_alike("store_drift", _STORE_SALES, "product category store product_in_store"),
    **_alike("store_backtest", f"{_STORE_SALES}.backtest", "first days units"),
}

# Dicts of arrays, with the keys PREFIX.NAME. The tests list the built-in models' latent variables.
NAMED_ARRAYS = {
    "loc": "estimate.posterior.loc",
    "scale": "estimate.posterior.scale",
    "joint": "estimate.posterior.joint",
    "instruments": "panel.instruments",
}

# The keys of model.json, beside the versions, the checksums, `model` and `inference`.
MANIFEST = {
    "seed": "seed",
    "shelf_names": "panel.shelves.names",
    "deal_terms": "panel.shelves.has_deal_terms",
    "incidence_terms": f"{_INCIDENCE}.terms",
    "trait_names.demographics": "panel.demographics.names",
    "trait_names.attributes": "panel.attributes.names",
    "clock": "panel.clock",
    "imputed": "panel.imputed",
    "partial_from": "panel.partial_from",
    **_alike("dialect", "dialect", "layout options"),
    "notes": "panel.notes",
    "diagnostics": "estimate.diagnostics",
    "warnings": "estimate.warnings",
    "metrics": "metrics",
}

# The options of release 1 in its order, each with its value in a file that lacks it. An option's
# key is the public keyword of its class.
_STAGES = {"incidence": False, "season": None, "instruments": ()}
_PAPER = {"factors": 5, "prior_scale": 1.0, "anchor": True}
_HISTORY = {"inertia": True, "lags": 2, "stock": True, "taste": True, "inertia_covariates": ()}
_STEPS = {
    "max_steps": 10_000,
    "learning_rate": 0.05,
    "tolerance": 1e-4,
    "kernel": "auto",
    "batches": None,
}
OPTIONS: dict[str, dict[str, Any]] = {
    "logit": dict(**_STAGES, inertia=True),
    "mixed_logit": dict(**_STAGES, inertia=True),
    "static_factor": _PAPER,
    "dynamic_factor": _PAPER,
    "hierarchical_factor": dict(**_STAGES, factors=10, **_HISTORY, prior_scale=1.0, anchor=False),
    "store_factor": {
        **{"factors": 2, "nests": "auto", "free_nests": 0, "holidays": None, "season": None},
        **{"instruments": (), "prior_scale": 1.0},
    },
    "svi": dict(draws=200, **_STEPS, devices=1, checkpoint_seconds=30.0),
    "nuts": {"draws": 2000, "warmup": 500, "chains": 4, "target_accept": 0.8, "kernel": "auto"},
    "stan": {"draws": 200, "max_steps": 10_000, "tolerance": 0.01},
}

# Append each later option here, with the value under which its class acts as it did without it,
# whatever its default. That value is not written, so earlier releases still open such a file.
LATER_OPTIONS: dict[str, Any] = {
    "nests": "none",
    "price_covariates": (),
    "robust": False,
    "drift": False,
    "shocks": False,
    "price_form": "linear",
    "quantity": False,
    "stockouts": False,
    "baskets": False,
    "stores": False,
    "deals": False,
    "random_covariates": (),
}
