from dataclasses import replace

import jax
import numpy as np
import pytest
import reference
from reference import ALL_TERMS, ragged_panel, random_coefficients

import dyndemand as dd
from dyndemand.engines.layout import lay_out
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.panel import Role
from dyndemand.spec.choice import Choice
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.terms import shelf_terms

PAPER_TERMS = (*shelf_terms(()), INERTIA)
both_kernels = pytest.mark.parametrize("kernel", ["fused", "jax"])
value_and_grad = jax.jit(jax.value_and_grad(log_likelihood, argnums=1))


def observed(panel, terms, kernel):
    unit = panel.purchases.consumer[panel.purchases.run_start[:-1]]
    return observe(lay_out(panel, Choice(tuple(terms)), unit), kernel)


def assert_agrees(actual, expected, tolerance):
    """Relative to each array's largest entry, since single entries may cancel to nothing."""
    for ours, theirs in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        largest = np.abs(theirs).max(initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * largest)


@both_kernels
@pytest.mark.parametrize(
    ("terms", "factors", "scale"),
    [(ALL_TERMS, 3, 0.5), (ALL_TERMS, 3, 300.0), (PAPER_TERMS, 5, 0.5), (ALL_TERMS[:2], 0, 0.5)],
    ids=["all terms", "extreme utilities", "the paper's terms", "no factors or history"],
)
def test_value_and_gradient_match_float64_numpy(kernel, terms, factors, scale):
    panel = ragged_panel()
    coefficients = random_coefficients(panel, terms, factors, scale)
    actual = value_and_grad(observed(panel, terms, kernel), coefficients)
    # A utility of size u is rounded by about 1e-7 u in float32, and u reaches 20 × scale.
    tolerance = 1e-5 * max(1, scale / 5)
    assert_agrees(actual, reference.value_and_gradient(panel, terms, coefficients), tolerance)


def test_the_reference_gradient_matches_finite_differences():
    panel = ragged_panel(sizes=(2, 5), consumers=3)
    at = jax.tree.map(np.float64, random_coefficients(panel, ALL_TERMS))
    towards = random_coefficients(panel, ALL_TERMS, seed=2)
    up, down = (
        reference.value_and_gradient(
            panel, ALL_TERMS, jax.tree.map(lambda a, b, h=h: a + h * np.float64(b), at, towards)
        )[0]
        for h in (1e-6, -1e-6)
    )
    gradient = reference.value_and_gradient(panel, ALL_TERMS, at)[1]
    slope = sum(np.vdot(a, b) for a, b in zip(gradient, towards, strict=True))
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_kernels_agree_over_many_blocks_and_any_number_of_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    panel = dd.simulate(consumers=400, categories=3, products=[3, 10, 33])
    coefficients = random_coefficients(panel, PAPER_TERMS)
    threaded = observed(panel, PAPER_TERMS, "fused")
    assert len(threaded.parts) == 3
    result = value_and_grad(threaded, coefficients)
    assert_agrees(result, value_and_grad(observed(panel, PAPER_TERMS, "jax"), coefficients), 1e-5)
    single = replace(threaded, parts=np.array([[0, threaded.parts[-1, 1]]], np.int32))
    assert_agrees(value_and_grad(single, coefficients), result, 1e-7)
    assert_agrees(value_and_grad(threaded, coefficients), result, 0)


@both_kernels
@pytest.mark.parametrize("terms", [PAPER_TERMS[:2], PAPER_TERMS], ids=["static", "dynamic"])
def test_no_held_out_choice_is_an_outcome(kernel, terms):
    """With inertia a held-out choice is history, so there only the last of a run may change."""
    panel = dd.simulate(consumers=20, trips=6, categories=3)
    bought = panel.purchases
    last_of_run = np.isin(np.arange(len(bought)), bought.run_start - 1)
    free = last_of_run | (INERTIA not in terms)
    coefficients = random_coefficients(panel, terms)

    def after_changing(rows):
        choice = np.where(rows, (bought.choice + 1) % 10, bought.choice)
        changed = replace(panel, purchases=replace(bought, choice=choice))
        return value_and_grad(observed(changed, terms, kernel), coefficients)

    held_out = panel.has_role(Role.TEST) & free
    assert held_out.any()
    assert_agrees(after_changing(held_out), after_changing(False), 0)
    assert after_changing(panel.has_role(Role.TRAIN) & free)[0] != after_changing(False)[0]


@both_kernels
def test_a_nan_coefficient_is_not_hidden(kernel):
    panel = ragged_panel()
    coefficients = random_coefficients(panel, PAPER_TERMS)
    coefficients.mean[5, 1] = np.nan
    assert np.isnan(value_and_grad(observed(panel, PAPER_TERMS, kernel), coefficients)[0])


def test_the_jax_kernel_has_second_derivatives():
    panel = ragged_panel(sizes=(3,))
    at = random_coefficients(panel, PAPER_TERMS)
    blocks = observed(panel, PAPER_TERMS, "jax")
    hessian = jax.jit(jax.hessian(lambda mean: log_likelihood(blocks, at._replace(mean=mean))))
    expected = np.zeros((3, 3, 3, 3))
    for *_, x, _, log_p in reference.each_purchase(
        panel, PAPER_TERMS, at, panel.has_role(Role.TRAIN)
    ):
        p = np.exp(log_p)
        expected -= np.einsum("jf,jk,kg->jfkg", x, np.diag(p) - np.outer(p, p), x)
    assert_agrees(hessian(at.mean), expected, 1e-5)
