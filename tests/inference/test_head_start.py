"""Large fits, on a panel that is made to count as large."""

import pytest

import dyndemand as dd
from dyndemand.inference.variational import head_start
from dyndemand.inference.variational.convergence import Plateaus

pytestmark = pytest.mark.slow

MODEL, SVI = dd.HierarchicalFactor(factors=4), dd.SVI(batches=10, draws=40)


@pytest.fixture(scope="module")
def panel():
    return dd.simulate(consumers=3000, categories=4, products=5, trips=10)


@pytest.fixture(scope="module")
def fits(panel):
    cold = dd.fit(panel, MODEL, SVI)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(head_start, "_FEWEST_CONSUMERS", 100)
        patch.setattr(head_start, "_FEWEST_PURCHASES", 1000)
        yield cold, dd.fit(panel, MODEL, SVI)


def test_a_head_start_saves_a_quarter_of_the_steps_and_predicts_as_well(fits):
    cold, ahead = (fit.metrics() for fit in fits)
    assert ahead["converged"]
    assert ahead["steps"] <= 0.75 * cold["steps"]
    # Forty draws leave either score with a noise of about 1% of its size.
    assert ahead["rmse"] < 1.03 * cold["rmse"]
    first, second = (fit.elasticities() for fit in fits)
    assert second["mean"].between(first["lower"], first["upper"]).all()


def test_a_fit_with_a_head_start_resumes_to_the_same_result(fits, panel, tmp_path, monkeypatch):
    add = Plateaus.add

    def stop_in_the_second_chunk(self, elbo):
        if self.began and len(self.means) == 1:
            raise KeyboardInterrupt
        add(self, elbo)

    monkeypatch.setattr(Plateaus, "add", stop_in_the_second_chunk)
    with pytest.raises(KeyboardInterrupt):
        dd.fit(panel, MODEL, SVI, checkpoint=tmp_path)
    monkeypatch.setattr(Plateaus, "add", add)
    monkeypatch.delattr(head_start, "for_everyone")  # it is not needed again
    resumed = dd.fit(panel, MODEL, SVI, checkpoint=tmp_path)
    assert resumed.trace.equals(fits[1].trace)
