"""Format 1 keeps its names, whatever the code calls things."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pytest

import dyndemand as dd
from dyndemand.inference import METHODS
from dyndemand.models import MODELS
from dyndemand.models.base import Model
from dyndemand.storage import options, saved_model, schema

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"

# In the order in which a checkpoint of release 1 holds them.
SITES = {
    "hierarchical_factor": (
        "attribute_scale[attribute_column,attribute_group] "
        "attribute[attribute_level,attribute_effect] global[slope] "
        "category_slope[category,slope] category_scale[slope] product_intercept[product] "
        "product_slope[product,slope] product_scale[term] theta[unit,factor] "
        "demographic_scale[demographic_column,demographic_group] "
        "demographic[demographic_level,demographic_effect] "
        "product_loading[product,varying,factor] loading_scale[varying,factor] "
        "shared_loading[varying_slope,factor] shared_scale[varying_slope,factor] "
        "unit_power[shelf_term] category_decay[category] decay[] "
    ),
    "dynamic_factor": (
        "theta[unit,factor] gamma[product,factor] lambda[product,factor] zeta_1[product,factor] "
        "rho[product,factor] "
    ),
    "static_factor": (
        "theta[unit,factor] gamma[product,factor] lambda[product,factor] zeta_1[product,factor] "
    ),
    "mixed_logit": (
        "theta[unit,random] sigma[category,random] alpha[product] beta[category,slope] "
    ),
    "logit": "alpha[product] beta[category,slope]",
}
SHOCKS = (
    "pricing_slope[category,instrument] priced_scale[] priced[] own_priced[category] "
    "unpriced_scale[] own_unpriced[category] unpriced[cell] "
)


def sites(model, panel):
    found = model.sites(model.training_design(panel))
    return [f"{name}[{','.join(site.axes)}]" for name, site in found.items()]


def as_in_release_1(name, **given):
    return options.restored(Model, {"name": name, **given})


@pytest.mark.parametrize("name", SITES)
def test_the_latent_variables_keep_their_names_and_axes(name):
    panel = saved_model.read_panel(FORMAT_1 / "hierarchical_factor")
    assert sites(as_in_release_1(name), panel) == SITES[name].split()


def test_the_demand_shocks_keep_their_names_and_axes():
    panel = dd.simulate(consumers=20, categories=2, products=3, cost_shock_sd=0.2)
    model = as_in_release_1("logit", instruments=["cost"])
    assert sites(model, panel) == f"{SITES['logit']} {SHOCKS}".split()


@pytest.mark.parametrize(("name", "cls"), (MODELS | METHODS).items())
def test_the_schema_has_every_option(name, cls):
    own = {field.name for field in fields(cls)}
    assert schema.OPTIONS[name].keys() <= own
    assert own - schema.OPTIONS[name].keys() <= schema.LATER_OPTIONS.keys()


def test_the_schema_has_every_attribute():
    tables = (schema.ARRAYS, schema.NAMED_ARRAYS, schema.MANIFEST)
    stored = [path for table in tables for path in table.values()]
    attributes = {f"{at}.{f.name}" for at, cls in schema.CLASSES.items() for f in fields(cls)}
    left_out = {a for a in attributes if not any(f"{p}.".startswith(f"{a}.") for p in stored)}
    in_a_folder = {"panel.totals"}
    assert left_out - in_a_folder == {"panel.truth", "panel.shopping", "panel.team"}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_written_with_the_keys_that_it_was_read_from(name, tmp_path):
    dd.load(FORMAT_1 / name).save(tmp_path)
    then, now = (json.loads((f / "model.json").read_text()) for f in (FORMAT_1 / name, tmp_path))
    assert then.pop("sha256").keys() == now.pop("sha256").keys()
    for key in then.keys() - {"dyndemand_version"}:
        assert now[key] == (now[key] | then[key] if key in ("model", "inference") else then[key])
    with np.load(FORMAT_1 / name / "arrays.npz") as old, np.load(tmp_path / "arrays.npz") as new:
        assert set(new) - set(old) <= {"shelves.shock"}
        for key in old:
            np.testing.assert_array_equal(new[key], old[key], strict=True)


def test_a_later_option_is_off_in_a_file_that_lacks_it(monkeypatch):
    @dataclass(frozen=True)
    class Later(dd.Logit):
        drift: bool = True

    monkeypatch.setitem(schema.LATER_OPTIONS, "drift", False)
    assert "drift" not in options.described(Later(drift=False))
    for model in (Later(drift=False), Later()):
        assert options.restored(Model, options.described(model)) == model
