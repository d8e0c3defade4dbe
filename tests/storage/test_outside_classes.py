"""Models and methods that a user has defined."""

import subprocess
import sys
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.class_names import class_path, find_class
from dyndemand.inference.base import Method
from dyndemand.models.base import Model
from dyndemand.runs.identity import job_key
from dyndemand.storage import options, saved_model

SCRIPT = """
import sys
import dyndemand as dd

class Logit(dd.Logit):
    def prior(self, design):
        drawn = super().prior(design)
        return drawn._replace(mean=2.0 * drawn.mean)

class Quick(dd.SVI):
    pass

if __name__ == "__main__":
    panel = dd.simulate(consumers=20, categories=2, products=3)
    fit = dd.fit(panel, Logit(), Quick(draws=4, max_steps=300))
    fit.save("model")
    fit.elasticities().to_parquet("elasticities.parquet")
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "doubled.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "doubled.py"], cwd=folder, check=True)
    return folder


@pytest.fixture
def define(monkeypatch):
    """Run the script's definitions as its import does."""

    def define(source=SCRIPT):
        monkeypatch.setitem(sys.modules, "doubled", module := ModuleType("doubled"))
        exec(source, vars(module))
        return module

    return define


def test_a_script_s_classes_reload_as_themselves(home, define):
    define(SCRIPT.replace("2.0", "3.0"))
    latest = define()
    fit = dd.load(home / "model")
    assert (fit.model, fit.inference) == (latest.Logit(), latest.Quick(draws=4, max_steps=300))
    pd.testing.assert_frame_equal(
        fit.elasticities(), pd.read_parquet(home / "elasticities.parquet")
    )


def test_a_new_process_imports_nothing_and_finds_the_script_s_own_classes(home, tmp_path):
    before = f"""
import sys
import dyndemand as dd
from pathlib import Path
from dyndemand.storage.saved_model import read_panel
sys.path.insert(0, {str(home)!r})
folder = Path(sys.path[0], "model")
try:
    dd.load(folder)
except dd.InputError as error:
    print(error, "doubled" in sys.modules, len(read_panel(folder).consumers))
"""
    after = "assert type(dd.load(folder).model) is Logit"
    (tmp_path / "doubled.py").write_text(before + SCRIPT.partition("if __name__")[0] + after)
    said = subprocess.check_output([sys.executable, "doubled.py"], cwd=tmp_path, text=True)
    assert "needs the class doubled.Logit" in said
    assert said.endswith("False 20\n")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [("2.02", "its log likelihood was"), ('design.normal("gain")', "its variable 'gain'")],
)
def test_an_edited_class_is_refused(edit, cause, home, define):
    define(SCRIPT.replace("2.0", edit))
    with pytest.raises(dd.InputError, match=rf"doubled\.Logit has changed .*{cause}"):
        dd.load(home / "model")


def test_the_latest_definition_wins_under_another_base(define):
    for base in ("MixedLogit", "DynamicFactor", "Logit"):
        latest = define(SCRIPT.replace("(dd.Logit)", f"(dd.{base})")).Logit
        assert find_class(Model, class_path(latest)) is latest
    assert find_class(Method, "doubled.Logit") is None


@dataclass(frozen=True)
class WithField(dd.Logit):
    extra: object = None


class WithArgument(dd.Logit):
    def __init__(self, strength=1, **options):
        super().__init__(**options)
        self.strength = strength


def test_further_fields_come_back_and_a_lost_one_is_not_blamed_on_the_version():
    model = WithField(inertia=False, extra=(("a", np.float32(0.5)), None))
    saved = options.described(model)
    assert options.restored(Model, saved) == model
    with pytest.raises(dd.InputError, match="WithField has changed"):
        options.restored(Model, saved | {"gone": 1})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (WithField(extra=np.exp), "option extra of .*WithField holds <ufunc"),
        (WithField(extra=(float("inf"),)), "holds inf"),
        (WithArgument(strength=2), "Make each of its arguments a dataclass field"),
    ],
)
def test_what_cannot_be_saved_leaves_the_earlier_model(model, message, home, define):
    define()
    stored = saved_model.read(home / "model")
    with pytest.raises(dd.InputError, match=message):
        saved_model.write(home / "model", stored._replace(model=model))
    assert saved_model.read(home / "model").model == stored.model


def test_a_job_s_key_follows_the_module_of_its_model(tmp_path, define):
    module = define()
    module.__file__, keys = str(file := tmp_path / "doubled.py"), []
    for source in (SCRIPT, SCRIPT, SCRIPT + "# edited"):
        file.write_text(source)
        keys.append(job_key({}, "", module.Logit()))
    assert keys[0] == keys[1] != keys[2]
