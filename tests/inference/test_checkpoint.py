import logging
import shutil
import signal
from dataclasses import dataclass, replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.inference import provenance
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.storage import schema

MODEL, METHOD = dd.Logit(), dd.SVI(draws=20)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def panel():
    return dd.simulate(consumers=20, categories=2, products=3)


@pytest.fixture(scope="module")
def unbroken(panel):
    return dd.fit(panel, MODEL, METHOD)


@pytest.fixture
def stop(panel, caplog):
    """Start the fit, and press Ctrl-C as it reports a step. Returns the checkpoint's file."""
    caplog.set_level(logging.INFO, "dyndemand")
    logger = logging.getLogger("dyndemand.progress")
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def stop(folder, step=200, model=MODEL):
        def press(record):
            return f"step {step}," not in record.getMessage() or signal.raise_signal(signal.SIGINT)

        logger.addFilter(press)
        try:
            with pytest.raises(KeyboardInterrupt):
                dd.fit(panel, model, METHOD, checkpoint=folder)
        finally:
            logger.removeFilter(press)
        caplog.clear()
        (file,) = folder.iterdir()
        return file

    return stop


def assert_same(fit, other):
    pd.testing.assert_frame_equal(fit.trace, other.trace, check_exact=True)
    pd.testing.assert_frame_equal(fit.coefficients(), other.coefficients(), check_exact=True)


def test_a_fit_that_is_stopped_twice_ends_as_an_unbroken_one(
    panel, unbroken, stop, tmp_path, caplog
):
    stop(tmp_path, 200)
    stop(tmp_path, 300)
    resumed = dd.fit(panel, MODEL, replace(METHOD, checkpoint_seconds=5), checkpoint=tmp_path)
    assert "step 400," in caplog.messages[1]
    assert_same(resumed, unbroken)
    assert not list(tmp_path.iterdir())


def test_a_fit_that_had_ended_takes_no_further_step(panel, unbroken, tmp_path, caplog):
    caplog.set_level(logging.INFO, "dyndemand")
    often = replace(METHOD, checkpoint_seconds=0)
    for _ in range(2):
        caplog.clear()
        fit = dd.fit(panel, MODEL, often, checkpoint=Checkpoint(tmp_path / "kept.npz"))
    assert "ELBO" not in caplog.text
    assert_same(fit, unbroken)


def test_a_short_fit_writes_nothing(panel, tmp_path):
    dd.fit(panel, MODEL, replace(METHOD, checkpoint_seconds=1e9), checkpoint=tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", ["data", "model", "inference", "seed"])
def test_the_checkpoint_of_another_fit_is_left_alone(change, panel, stop, tmp_path, caplog):
    file = stop(tmp_path)
    dearer = replace(panel.shelves, values=panel.shelves.values + 0.01)
    other = {
        "data": {"panel": replace(panel, shelves=dearer)},
        "model": {"model": dd.Logit(inertia=False)},
        "inference": {"inference": replace(METHOD, learning_rate=0.04)},
        "seed": {"seed": 1},
    }[change]
    dd.fit(**{"panel": panel, "model": MODEL, "inference": METHOD} | other, checkpoint=tmp_path)
    assert "checkpoint" not in caplog.text.replace("test_checkpoint", "")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "another's"])
def test_a_damaged_checkpoint_is_reported_and_ignored(
    damage, panel, unbroken, stop, tmp_path, caplog
):
    file = stop(tmp_path)
    content = bytearray(file.read_bytes())
    if damage == "another's":
        other = Checkpoint(tmp_path / "other.npz")
        dd.fit(panel, MODEL, replace(METHOD, checkpoint_seconds=0), seed=1, checkpoint=other)
        content = (tmp_path / "other.npz").read_bytes()
    elif damage == "one bit":
        content[content.index(unbroken.trace["elbo"][:2].to_numpy().tobytes())] ^= 1
    file.write_bytes(content[: {"empty": 0, "cut": len(content) // 2}.get(damage)])
    assert_same(dd.fit(panel, MODEL, METHOD, checkpoint=tmp_path), unbroken)
    assert f"{file} is damaged" in caplog.text


def test_a_folder_that_cannot_be_written_does_not_stop_the_fit(panel, unbroken, tmp_path, caplog):
    (tmp_path / "file").touch()
    often = replace(METHOD, checkpoint_seconds=0)
    assert_same(dd.fit(panel, MODEL, often, checkpoint=tmp_path / "file/inside"), unbroken)
    assert "no checkpoint was written" in caplog.text


def test_an_upgrade_continues_the_checkpoint(panel, unbroken, stop, tmp_path, caplog, monkeypatch):
    stop(tmp_path)
    monkeypatch.setattr(provenance, "code_version", lambda: "edited")
    monkeypatch.setattr(provenance, "version", lambda name: "99")
    assert_same(dd.fit(panel, MODEL, METHOD, checkpoint=tmp_path), unbroken)
    assert "step 300," in caplog.messages[1]


def own_model(price=1.0, prefix="", extra=False):
    """Each call defines the class anew, as an edit of its file does."""

    class Own(dd.Logit):
        def prior(self, design):
            alpha = design.normal(f"{prefix}alpha", 5.0, "product")
            beta = design.normal(f"{prefix}beta", 5.0, "category", slope=2)[design.category]
            beta *= price + (design.normal("extra", 0.01) if extra else 0)
            return design.coefficients(jnp.column_stack([alpha, beta]))

    return Own()


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ({"price": 1.05}, "equations or the steps of SVI have changed. It is used as a warm start"),
        ({"extra": True}, "latent variables have changed. It is used as a warm start"),
        ({"prefix": "own_"}, "Nothing of it can be used"),
    ],
)
def test_an_edited_model_takes_what_it_can(edit, said, panel, stop, tmp_path, caplog):
    with np.load(stop(tmp_path, model=own_model())) as saved:
        first, last = saved["elbo"][:2].mean(), saved["elbo"][-100:].mean()
    fit = dd.fit(panel, own_model(**edit), METHOD, checkpoint=tmp_path)
    assert said in caplog.messages[0]
    began = fit.trace["elbo"][:2].mean()
    assert (abs(began - last) < abs(began - first)) == ("warm" in said)
    assert not list(tmp_path.iterdir())


def test_a_fit_that_began_from_a_checkpoint_resumes_too(panel, stop, tmp_path, caplog):
    stop(tmp_path / "a", model=own_model())
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    edited = own_model(price=1.05)
    unbroken = dd.fit(panel, edited, METHOD, checkpoint=tmp_path / "a")
    stop(tmp_path / "b", model=edited)
    assert_same(dd.fit(panel, edited, METHOD, checkpoint=tmp_path / "b"), unbroken)
    assert "Resuming" in caplog.messages[0]


def test_another_optimiser_makes_a_warm_start(panel, stop, tmp_path, caplog):
    with np.load(file := stop(tmp_path)) as saved:
        arrays = dict(saved)
    np.savez(file, **arrays, **{"state.momentum": np.zeros(3)})
    dd.fit(panel, MODEL, METHOD, checkpoint=tmp_path)
    assert "the optimiser has changed. It is used as a warm start" in caplog.messages[0]


@pytest.mark.parametrize("start", ["cold", "warm"])
def test_a_checkpoint_of_release_1_ends_as_an_unbroken_fit(start, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "dyndemand")
    monkeypatch.setattr(provenance, "version", lambda name: "99")
    shutil.copytree(FIXTURES / "checkpoint_1" / start, tmp_path, dirs_exist_ok=True)
    saved = dd.load(FIXTURES / "format_1" / "mixed_logit")
    same = saved.panel, saved.model, dd.SVI(draws=20, max_steps=400)
    earlier = saved if start == "warm" else None
    resumed = dd.fit(*same, checkpoint=tmp_path, warm_start=earlier)
    assert "Resuming" in caplog.messages[0]
    assert "step 300," in caplog.messages[1]
    assert not list(tmp_path.iterdir())
    unbroken = dd.fit(*same, warm_start=earlier)
    # To the rounding of the processor that took the first steps.
    pd.testing.assert_frame_equal(resumed.trace, unbroken.trace, rtol=1e-4)
    pd.testing.assert_frame_equal(resumed.coefficients(), unbroken.coefficients(), atol=1e-3)


@pytest.mark.parametrize(("drift", "said"), [(False, "Resuming"), (True, "as a warm start")])
def test_a_later_option_strands_no_checkpoint(drift, said, tmp_path, caplog, monkeypatch):
    @dataclass(frozen=True)
    class MixedLogit(dd.MixedLogit):
        __qualname__ = "MixedLogit"
        drift: bool = True

        def prior(self, design):
            if self.drift:
                design.normal("drift", 1.0)
            return super().prior(design)

    monkeypatch.setitem(schema.LATER_OPTIONS, "drift", False)
    shutil.copytree(FIXTURES / "checkpoint_1" / "cold", tmp_path, dirs_exist_ok=True)
    panel = dd.load(FIXTURES / "format_1" / "mixed_logit").panel
    dd.fit(panel, MixedLogit(drift=drift), dd.SVI(draws=20, max_steps=400), checkpoint=tmp_path)
    assert said in caplog.messages[0]


def test_other_methods_refuse_a_checkpoint(panel, tmp_path):
    with pytest.raises(dd.InputError, match="Only SVI"):
        dd.fit(panel, MODEL, dd.NUTS(), checkpoint=tmp_path)
