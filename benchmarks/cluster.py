"""Rounds and bytes of fits on a local Dask cluster, and the size from which a cluster pays.

python -m benchmarks.cluster

The bytes are all that crosses the loopback interface, Dask's own messages included.
"""

import time
from collections.abc import Callable

import dask.array as da
import numpy as np
import psutil
from distributed import Client, wait

import padmm
from benchmarks.sensitivity import least_time
from examples.cluster_fit import SIZE, cauchy_loss, fit, load, local_cluster

PARTS, ROWS = 8, 50_000


def traffic(call: Callable[[], padmm.Result]) -> tuple[padmm.Result, float]:
    def sent() -> int:
        counters = psutil.net_io_counters(pernic=True)
        return sum(c.bytes_sent for name, c in counters.items() if name.lower().startswith("lo"))

    before = sent()
    return call(), sent() - before


def wall_time(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def smooth_fit(client: Client) -> None:
    x, part = np.full(SIZE, 1 / SIZE), load(0, ROWS)
    wait(parts := client.map(load, range(PARTS), rows=ROWS))
    fun = padmm.dask.total(cauchy_loss, parts, client)
    result, moved = traffic(lambda: fit(fun))
    data = PARTS * part[0].nbytes
    print(f"total, {data / 1e6:.0f} MB: {result.njev} rounds, {moved / 1e3:.0f} kB moved")
    empty = padmm.dask.total(cauchy_loss, client.map(load, range(PARTS), rows=1), client)
    latency = min(wall_time(lambda: empty(x)) for _ in range(30))
    rate = part[0].nbytes / least_time(lambda: cauchy_loss(x, part))
    print(f"a round costs {1e3 * latency:.0f} ms; one core passes over {rate / 1e9:.1f} GB/s")
    print(f"many workers pay from {latency * rate / 1e6:.0f} MB, and two from twice that")


def least_squares() -> None:
    rng = da.random.default_rng(0)
    C = rng.standard_normal((PARTS * ROWS, SIZE), chunks=(ROWS, SIZE))
    wait(C := C.persist())
    wait(d := (C @ np.linspace(-1, 1, SIZE)).persist())
    _, moved = traffic(lambda: padmm.solve_ls(C, d, lb=0))
    print(f"solve_ls, {C.nbytes / 1e6:.0f} MB: 1 round, {moved / 1e3:.0f} kB moved")


if __name__ == "__main__":
    with local_cluster() as cluster, Client(cluster) as client:
        smooth_fit(client)
        least_squares()
