"""The table that `verbose=True` prints."""

from padmm._data.result import Result


def print_header(n: int, m: int, tol: float) -> None:
    print(f"padmm: {n:,} variables, {m:,} rows, tol {tol:g}")
    print(
        f"{'iter':>8} {'seconds':>9} {'objective':>16} {'primal':>9} {'dual':>9} {'gap':>9}  step"
    )


def print_row(
    nit: int, seconds: float, fun: float, primal: float, dual: float, gap: float, method: str
) -> None:
    residuals = f"{primal:9.2e} {dual:9.2e} {gap:9.2e}"
    print(f"{nit:8d} {seconds:9.3f} {fun:16.8e} {residuals}  {method}", flush=True)


def print_summary(result: Result) -> None:
    print(f"{result.status}: {result.message}", flush=True)
