"""A model in a file of the user's own, from its config to a question put to its run."""

import shutil
import sys

import pandas as pd
import pytest
from processes import CHEAP, runs_in

from dyndemand.cli import main
from dyndemand.runs.launch import configured, prepared

pytestmark = pytest.mark.slow

MODULE = """
from dataclasses import dataclass

import dyndemand as dd
from dyndemand.models.base import Model


@dataclass(frozen=True)
class Shrunk(dd.Logit):
    shrink: float = 1.0
    note: str = "unlisted"



@dataclass(frozen=True)
class Named(Shrunk):
    name = "named"


@dataclass(frozen=True)
class Unfinished(Model):
    pass


@dataclass(frozen=True)
class Odd(dd.Logit):
    weight: complex = 1j
"""
MINE = "_target_: own_study.Shrunk\nshrink: 0.5\n"
SMALL = CHEAP[1:]


def write_study(folder):
    (folder / "conf/model").mkdir(parents=True)
    (folder / "conf/model/mine.yaml").write_text(MINE)
    (folder / "own_study.py").write_text(MODULE)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The working folder, for commands in this process, which then forgets what they import."""
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("DYNDEMAND_IMPORT", "")
    yield tmp_path
    sys.modules.pop("own_study", None)


def mine(*overrides):
    return configured(prepared(["model=mine", *overrides], "conf"))


def test_every_field_can_be_overridden(study):
    model = mine("model.note=set", "model.inertia=false").model
    assert model == sys.modules["own_study"].Shrunk(shrink=0.5, note="set", inertia=False)


def test_check_and_cfg_take_the_model(study, capsys):
    main(["check", "--config-dir", "conf", "model=mine", *SMALL])
    main(["train", "--config-dir", "conf", "model=mine", "model.shrink=2", "--cfg", "job"])
    shown = capsys.readouterr().out
    for line in ("can be fitted", "_target_: own_study.Shrunk", "shrink: 2.0", "note: unlisted"):
        assert line in shown


@pytest.mark.parametrize(
    ("text", "name", "shrink"),
    [
        (MINE, "shrunk", 0.5),
        ("_target_: own_study.Named", "named", 1),
        ("defaults: [mine, _self_]\nshrink: 3", "shrunk", 3),
        (f"defaults: [logit, _self_]\n{MINE}", "shrunk", 0.5),
    ],
)
def test_the_name_is_never_that_of_a_base(text, name, shrink, study):
    (study / "conf/model/other.yaml").write_text(text)
    config = configured(prepared(["model=other"], "conf"))
    assert (config.choices()["model"], config.model.shrink) == (name, shrink)


def test_edited_code_makes_another_run(study):
    before = mine().choices()
    (study / "own_study.py").write_text(MODULE + "EDITED = True\n")
    del sys.modules["own_study"]
    assert mine().choices()["model.code"] != before["model.code"]


@pytest.mark.parametrize(
    ("text", "arguments", "phrases"),
    [
        (MINE, "model.shrnk=2", ["no key model.shrnk", "Did you mean shrink?"]),
        (MINE, "model.shrink=much", ["model.shrink", "'much'", "Float"]),
        (MINE, "model._target_=own_study.Named", ["in the model's file"]),
        (MINE, "--coordinator 127.0.0.1:0", ["built-in model"]),
        (MINE + "shrnk: 2", "", ["no key model.shrnk", "Did you mean shrink?"]),
        (MINE + "inertia: much", "", ["model.inertia", "much"]),
        ("shrink: 2", "", ["_target_: MODULE.CLASS"]),
        ("_target_: Shrunk", "", ["MODULE.CLASS"]),
        ("_target_: nowhere.Shrunk", "", ["No module named 'nowhere'", "beside the config"]),
        ("_target_: broken.Shrunk", "-m seed=0,1", ["Cannot import broken", "ZeroDivisionError"]),
        ("_target_: own_study.Shrank", "", ["has no Shrank"]),
        ("_target_: own_study.dataclass", "", ["not a model", "subclass"]),
        ("_target_: own_study.Unfinished", "", ["Define its", "prior"]),
        ("_target_: own_study.Odd", "", ["cannot hold the options", "complex"]),
        (MINE, "warm_start=. --import nowhere", ["Cannot import nowhere", "--import"]),
        (MINE, "warm_start=. --import nowhere.py", ["no file", "nowhere.py"]),
        (MINE, "warm_start=. --import conf/json.py", ["name of another module"]),
    ],
)
def test_a_mistake_gets_one_message(text, arguments, phrases, study):
    (study / "conf/model/mine.yaml").write_text(text)
    (study / "broken.py").write_text("1 / 0")
    (study / "conf/json.py").touch()
    with pytest.raises(SystemExit) as stop:
        main(["train", "--config-dir", "conf", "model=mine", *arguments.split()])
    assert "\n" not in stop.value.code
    for phrase in phrases:
        assert phrase in stop.value.code
    assert not (study / "mlruns").exists()


@pytest.fixture(scope="module")
def swept(tmp_path_factory, command):
    """A working folder with a sweep by joblib's workers. The module is beside the config folder."""
    home = tmp_path_factory.mktemp("own")
    write_study(home / "my study")
    result = command(
        *(home, "train", "-m", "--config-dir", "my study/conf", "model=mine,logit", *SMALL),
        *("hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=jobs"),
    )
    assert result.returncode == 0, result.stderr
    return home


def test_a_sweep_keeps_the_model_apart_from_its_base(swept, monkeypatch):
    runs = runs_in(swept / "mlruns/mlflow.db")[1]
    assert set(runs) == {"shrunk", "logit"}
    added = runs["shrunk"].data.params.keys() - runs["logit"].data.params.keys()
    assert added == {"model._target_", "model.code", "model.shrink", "model.note"}
    monkeypatch.chdir(swept)
    main(["compare", "dyndemand", "--out", "table"])
    table = pd.read_csv("table/comparison.csv")
    assert table.iloc[:, :2].to_dict("list") == {"model": ["logit", "shrunk"], "runs": [1, 1]}


def test_a_run_opens_only_once_its_module_is_named(swept, command):
    shutil.copy(swept / "my study/own_study.py", swept)  # within reach, and still not imported
    product = pd.read_csv(swept / "jobs/0/elasticities.csv").head(1)[["category", "product"]]
    product.assign(price_factor=0.8).to_csv(swept / "cut.csv", index=False)
    scenario = (swept, "scenario", "jobs/0", "cut.csv", "--trips", "2", "--out", "cut")
    refused = command(*scenario)
    assert refused.returncode == 1
    assert "own_study.Shrunk" in refused.stderr
    assert "Traceback" not in refused.stderr
    result = command(*scenario, "--import", "json", "--import", "my study/own_study.py")
    assert result.returncode == 0, result.stderr
    assert pd.read_csv(swept / "cut/scenario.csv")["share_change"].max() > 0


def test_mlflow_loads_the_model_with_the_variable(swept, study, monkeypatch):
    from mlflow.pyfunc import load_model

    monkeypatch.setenv("DYNDEMAND_IMPORT", "json, own_study")
    served = load_model(str(swept / "jobs/0/model")).unwrap_python_model()
    assert type(served.fit.model) is sys.modules["own_study"].Shrunk
