from dataclasses import fields

import pytest
from omegaconf import OmegaConf

from dyndemand.cli import main
from dyndemand.files import shipped
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.runs.config import GROUPS, Tracking, build
from dyndemand.runs.launch import composed, prepared
from dyndemand.runs.tracking.address import redact

OPTIONS = [(group, name) for group, options in GROUPS.items() for name in options]


@pytest.mark.parametrize(("group", "name"), OPTIONS)
def test_yaml_lists_every_key_with_the_library_default(group, name):
    option = GROUPS[group][name]
    listed = set(OmegaConf.load(shipped("conf") / group / f"{name}.yaml")) - {"defaults"}
    assert listed == {entry.name for entry in fields(option)}
    suited = ["model=static_factor"] if name == "stan" else []
    assert getattr(build(composed([f"{group}={name}", *suited])), group) == option()


def test_defaults():
    config = build(composed([]))
    assert list(config.choices().values()) == ["hierarchical_factor", "simulated", "svi"]
    assert config.tracking == Tracking()


@pytest.mark.parametrize("name", [path.stem for path in shipped("conf").glob("experiment/*.yaml")])
def test_experiments_compose(name):
    assert build(composed([f"experiment={name}"])).experiment.name == name


def test_overrides_win_over_an_experiment():
    assert build(composed(["experiment=quick"])).data.consumers == 40
    assert build(composed(["experiment=quick", "data.consumers=7"])).data.consumers == 7


def test_an_experiment_from_the_users_own_folder(tmp_path):
    (tmp_path / "my conf/experiment").mkdir(parents=True)
    (tmp_path / "my conf/experiment/mine.yaml").write_text("# @package _global_\nseed: 9\n")
    assert build(composed(prepared(["experiment=mine"], str(tmp_path / "my conf")))).seed == 9


@pytest.mark.parametrize("path", ["Données (2024).csv", "Ann's März.csv", "sales/*.csv", "a b.csv"])
def test_a_path_needs_no_quotes_for_hydra(path):
    assert build(composed(prepared(["data=long", f"data.path={path}"]))).data.path == path


def test_every_column_can_be_renamed_without_a_plus():
    renames = {name: f"my_{name}" for name in Transactions.COLUMNS}
    overrides = [f"data.columns.{ours}={theirs}" for ours, theirs in renames.items()]
    assert build(composed(["data=transactions", *overrides])).data.columns == renames


def test_products_take_a_number_or_a_list():
    assert build(composed(["data.products=4"])).data.products == 4
    assert build(composed(["data.categories=2", "data.products=[2,5]"])).data.products == (2, 5)


@pytest.mark.parametrize(
    ("arguments", "phrases"),
    [
        ("train model.factor=3", ["no key model.factor", "Did you mean factors?"]),
        ("train sead=3", ["no key sead", "Did you mean seed?"]),
        ("train +model.colour=3", ["no key model.colour", "prior_scale"]),
        ("train data=transactions data.columns.consumr=x", ["Did you mean consumer?"]),
        ("train data.purchases=a.csv", ["Add data=transactions"]),
        ("train data=transactions data.covariates=display", ["data.covariates=[A,B]"]),
        ("train data.split=time", ["data.split.KEY=VALUE"]),
        ("train model.factors=many", ["model.factors", "'many'", "Integer"]),
        ("train model=dynamic", ["no model=dynamic", "dynamic_factor, ", "static_factor"]),
        ("train experiment=quik", ["Did you mean quick?"]),
        ("train ~model", ["Missing", "model"]),
        ("train model.factors=-1", ["model.factors is -1"]),
        ("train inference=stan", ["no Stan program", "model=dynamic_factor"]),
        ("train data.split.test_fraction=2", ["between 0 and 1"]),
        ("train seed=-1", ["seed is -1"]),
        ("train seed=0,1", ["-m"]),
        ("train seed", ["KEY=VALUE"]),
        ("train seed=${nowhere}", ["nowhere"]),
        ("train tracking.uri=somewhere", ["plain folder", "sqlite:///"]),
        ("train data=transactions", ["data.purchases=FILE"]),
        ("train data=transactions data.purchases=no.csv data.prices=no.csv", ["no.csv"]),
        ("train hydra.run.dir=/dev/null/run", ["Cannot write to", "hydra.run.dir"]),
        ("train -m seed=0,1 model.factor=3", ["no key model.factor"]),
        ("check data.trips=0", ["data.trips is 0"]),
        ("ui", ["no MLflow store", "--uri"]),
    ],
)
def test_a_mistake_gets_one_message(arguments, phrases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    assert stop.value.code.startswith("Error: ")
    assert "\n" not in stop.value.code
    for phrase in phrases:
        assert phrase in stop.value.code
    assert not (tmp_path / "mlruns").exists()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at https://ann:s3cret@host/x now", "at https://ann:***@host/x now"),
        ("postgresql://ann:p@s/s@host:5432/db", "postgresql://ann:***@host:5432/db"),
        ("mysql://host/db?password=s3cret&ssl=1", "mysql://host/db?password=***&ssl=1"),
        ("http://host:5000/path", "http://host:5000/path"),
        ("sqlite:///ann@work/mlflow.db", "sqlite:///ann@work/mlflow.db"),
    ],
)
def test_redact(text, shown):
    assert redact(text) == shown
