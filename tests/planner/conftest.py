import pytest
from planner_shop import COSTS, fitted


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planner") / "run"
    fitted().save(folder)
    return folder


@pytest.fixture(scope="session")
def costs(run):
    COSTS.to_csv(file := run.parent / "costs.csv", index=False)
    return file
