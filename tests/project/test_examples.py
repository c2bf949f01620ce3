"""The applications in examples/, small, against a known answer or another solver."""

import numpy as np
import pytest
from scipy import optimize

from examples import (
    asset_allocation,
    consensus,
    graph_matching,
    matrix_factorization,
    phase_retrieval,
    planted_clique,
)


def test_asset_allocation_is_as_good_as_slsqp_from_many_starts():
    a = asset_allocation
    returns, loadings, variances = a.market(12, 3)
    covariance = loadings @ loadings.T + np.diag(variances)

    def cost(w):
        fees = a.FEE * np.sqrt(w + a.SMOOTHING).sum()
        return a.RISK_AVERSION * w @ covariance @ w / 2 - returns @ w + fees

    limits = {
        "bounds": [(0, a.MOST)] * 12,
        "constraints": optimize.LinearConstraint([1] * 12, 1, 1),
    }
    starts = np.random.default_rng(0).dirichlet(np.ones(12), 10)
    best = min(optimize.minimize(cost, w, tol=1e-12, **limits).fun for w in starts)
    result = a.allocate(returns, loadings, variances)
    assert result.success and result.x[:12].sum() == pytest.approx(1)
    assert cost(result.x[:12]) == pytest.approx(result.fun) and result.fun <= best + 1e-8


@pytest.mark.parametrize("by_blocks", [False, True])
def test_an_exact_factorization_is_found(by_blocks):
    V = matrix_factorization.mixtures(8, 6, 2, seed=1)
    steps = matrix_factorization.block_steps(V) if by_blocks else None
    W, H, result = matrix_factorization.factorize(V, 2, steps=steps)
    assert result.success and W.min() >= 0 and H.min() >= 0
    np.testing.assert_allclose(W @ H, V, atol=1e-4)
    np.testing.assert_allclose(H.sum(axis=1), 1, atol=1e-5)


def test_the_image_is_retrieved():
    image, masks, intensities = phase_retrieval.experiment(16)
    result = phase_retrieval.retrieve(masks, intensities, image.sum())
    assert result.success
    np.testing.assert_allclose(result.x, image.ravel(), atol=1e-5)


def test_the_agents_agree_on_the_central_fit():
    X, targets = consensus.observations(5, 3)
    central = optimize.least_squares(
        lambda w: (X @ w - targets).ravel(), np.zeros(3), loss="cauchy", ftol=1e-14, xtol=1e-14
    )
    result = consensus.agree(X, targets)
    assert result.success
    np.testing.assert_allclose(result.x, np.tile(central.x, 5), atol=1e-4)


def test_the_planted_clique_is_found():
    graph, members = planted_clique.planted_graph(150, 22)
    found, result = planted_clique.largest_clique(graph)
    assert np.array_equal(found, members) and -result.fun == pytest.approx(1 - 1 / 44, rel=1e-5)


def test_the_graphs_are_matched():
    G, H, planted = graph_matching.noisy_copies(40, noise=0.1)
    found, result = graph_matching.match(G, H)
    assert result.success and np.array_equal(found, planted)


def test_a_gradient_from_jax_restores_the_shading():
    jax = pytest.importorskip("jax")
    from examples import dequantization

    image, floor = dequantization.photograph(30)
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        result = dequantization.restore(floor, image.sum())
        gradient = jax.jit(jax.grad(dequantization.roughness))
        slopes = np.ravel(gradient(result.x.reshape(30, 30))) + result.y
    finally:
        jax.config.update("jax_enable_x64", before)
    assert result.success and result.x.sum() == pytest.approx(image.sum())
    step = (result.x - slopes).clip(floor.ravel(), floor.ravel() + 1 / dequantization.LEVELS)
    np.testing.assert_allclose(step, result.x, atol=1e-4)
    assert np.std(result.x - image.ravel()) < np.std(floor - image)
