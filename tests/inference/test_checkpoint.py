import logging
import signal
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.inference import provenance
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.convergence import Plateaus

MODEL, METHOD = dd.Logit(), dd.SVI(draws=20)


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
    logger = logging.getLogger("dyndemand.inference.progress")
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def stop(folder, step=200):
        def press(record):
            return f"step {step}," not in record.getMessage() or signal.raise_signal(signal.SIGINT)

        logger.addFilter(press)
        with pytest.raises(KeyboardInterrupt):
            dd.fit(panel, MODEL, METHOD, checkpoint=folder)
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


@pytest.mark.parametrize("change", ["data", "model", "inference", "seed", "code"])
def test_the_checkpoint_of_another_fit_is_left_alone(
    change, panel, stop, tmp_path, caplog, monkeypatch
):
    file = stop(tmp_path)
    dearer = replace(panel.shelves, values=panel.shelves.values + 0.01)
    other = {
        "data": {"panel": replace(panel, shelves=dearer)},
        "model": {"model": dd.Logit(inertia=False)},
        "inference": {"inference": replace(METHOD, learning_rate=0.04)},
        "seed": {"seed": 1},
    }.get(change, {})
    if change == "code":
        monkeypatch.setattr(provenance, "code_version", lambda: "edited")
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


def test_any_pytree_of_arrays_comes_back(tmp_path):
    def state(n):
        return {"key": jax.random.key(n), "rest": (np.arange(n), None, [jax.numpy.int32(n)])}

    with Checkpoint(tmp_path / "a.npz").every(0) as keep:
        keep(state(3), Plateaus(np.float32(2), [0.1 + 0.2], 1))
    arrays, facts = Checkpoint(tmp_path / "a.npz").restore(state(0), Plateaus(0))
    assert jax.tree.all(jax.tree.map(lambda a, b: (a == b).all(), arrays, state(3)))
    assert facts == Plateaus(2, [0.1 + 0.2], 1)


def test_other_methods_refuse_a_checkpoint(panel, tmp_path):
    with pytest.raises(dd.InputError, match="Only SVI"):
        dd.fit(panel, MODEL, dd.NUTS(), checkpoint=tmp_path)
