"""The example service, over HTTP on loopback."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize

httpx, uvicorn = pytest.importorskip("httpx"), pytest.importorskip("uvicorn")
service = pytest.importorskip("examples.portfolio_service")
RETURNS = 0.02 * np.random.default_rng(1).standard_normal((4, service.ASSETS))


@pytest.fixture(scope="module")
def post():
    server = uvicorn.Server(uvicorn.Config(service.app, log_level="error"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/rebalance"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        with httpx.Client(trust_env=False, timeout=300) as client:
            yield lambda returns, **more: client.post(
                url, json={"expected_returns": list(returns), "deadline_ms": 10_000, **more}
            )
        server.should_exit = True
        thread.join()


def optimum(returns):
    P, n = service.covariance(), service.ASSETS
    return minimize(
        lambda x: (0.5 * x @ P @ x - returns @ x, P @ x - returns),
        np.full(n, 1 / n),
        jac=True,
        bounds=[(0, service.LARGEST_POSITION)] * n,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-14,
    ).x


def test_simultaneous_requests_get_their_own_answers(post):
    with ThreadPoolExecutor(4) as pool:
        for returns, reply in zip(RETURNS, pool.map(post, RETURNS), strict=True):
            np.testing.assert_allclose(reply.json()["weights"], optimum(returns), atol=1e-5)


def test_failed_requests_do_not_spoil_the_next(post):
    assert post([1.0, 2.0]).status_code == 422
    assert post(RETURNS[0], holdings=[0.0] * service.ASSETS, largest_trade=0.001).status_code == 409
    assert post(-RETURNS[1], deadline_ms=1e-6).status_code == 504
    np.testing.assert_allclose(post(RETURNS[2]).json()["weights"], optimum(RETURNS[2]), atol=1e-5)
