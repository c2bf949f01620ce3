"""A portfolio rebalancer over HTTP, with a warm solver in each worker and a deadline per request.

pip install 'padmm[service]'
uvicorn examples.portfolio_service:app --workers 2
"""

import contextlib
import threading
import time

import numpy as np
from fastapi import FastAPI, HTTPException, Request
from pydantic import BaseModel, Field

import padmm

ASSETS = 50
LARGEST_POSITION = 0.1


def covariance() -> np.ndarray:
    """A made-up factor model. A real service loads its own."""
    rng = np.random.default_rng(0)
    loadings = 0.1 * rng.standard_normal((ASSETS, 5))
    return loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, ASSETS))


class Order(BaseModel):
    expected_returns: list[float]
    holdings: list[float] | None = None  # the present weights
    largest_trade: float = Field(1.0, ge=0)
    deadline_ms: float = Field(50.0, gt=0, le=10_000)


@contextlib.asynccontextmanager
async def lifespan(app: FastAPI):
    padmm.warmup()
    budget = np.ones((1, ASSETS))
    app.state.solver = padmm.Solver(covariance(), 0.0, budget, 1.0, lb=0.0, ub=LARGEST_POSITION)
    app.state.lock = threading.Lock()  # requests run on a pool of threads
    yield


app = FastAPI(lifespan=lifespan)


def position_limits(order: Order) -> tuple[np.ndarray, np.ndarray]:
    if order.holdings is None:
        return np.zeros(ASSETS), np.full(ASSETS, LARGEST_POSITION)
    holdings, trade = np.array(order.holdings), order.largest_trade
    return np.maximum(holdings - trade, 0.0), np.minimum(holdings + trade, LARGEST_POSITION)


@app.post("/rebalance")
def rebalance(order: Order, request: Request) -> dict:
    """Minimise half the variance less the expected return. Time in the queue counts too."""
    state, deadline = request.app.state, time.perf_counter() + order.deadline_ms / 1000
    lb, ub = position_limits(order)
    if not state.lock.acquire(timeout=order.deadline_ms / 1000):
        raise HTTPException(504, "The deadline passed in the queue.")
    try:
        state.solver.update(q=-np.array(order.expected_returns), lb=lb, ub=ub)
        result = state.solver.solve(time_limit=max(deadline - time.perf_counter(), 1e-9))
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    finally:
        state.lock.release()
    if result.status == "infeasible":
        raise HTTPException(409, "No fully invested portfolio is within these trades.")
    if not result.success:
        raise HTTPException(504 if result.status == "time_limit" else 500, result.message)
    return {"weights": result.x.tolist(), "objective": result.fun, "seconds": result.seconds}
