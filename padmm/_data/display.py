"""A `Result` as text, as HTML and as a picture."""

import html
import textwrap
from typing import Any

import numpy as np

from padmm._kernels.arrays import Vector

_RESIDUALS = {"primal_residual": "primal", "dual_residual": "dual", "gap": "gap"}
_SHADES = {"barrier": "C4", "face": "C2", "starts": "C8"}


def _abridged(array: Vector) -> str:
    def words(part: Vector) -> list[str]:
        return [f"{value:.6g}" for value in part + 0.0]  # -0.0 + 0.0 is 0.0

    if len(array) <= 6:
        return f"[{', '.join(words(array))}]"
    return f"[{', '.join([*words(array[:3]), '...', words(array[-1:])[0]])}] ({len(array):,})"


def _fields(result: Any) -> dict[str, str]:
    residuals = (f"{word} {getattr(result, name):.1e}" for name, word in _RESIDUALS.items())
    fields = {"status": str(result.status), "message": result.message, "fun": f"{result.fun:.10g}"}
    for name in ("x", "y", "row_values", "certificate"):
        if (array := getattr(result, name)) is not None and len(array):
            fields[name] = _abridged(array)
    fields["residuals"] = ", ".join(residuals)
    if result.success:
        fields["exact"] = str(result.exact)
        fields["second_order"] = result.second_order
    if result.success and result.active_bounds is not None:
        limits = {"bounds": result.active_bounds, "rows": result.active_rows}
        counts = (f"{np.count_nonzero(v):,} of {len(v):,} {k}" for k, v in limits.items() if len(v))
        fields["active"] = ", ".join(counts)
    return fields | {"nit": f"{result.nit:,}", "seconds": f"{result.seconds:.3g}"}


def as_text(result: Any) -> str:
    lines = (
        textwrap.fill(text, 80, initial_indent=f"{name:>12}: ", subsequent_indent=" " * 14)
        for name, text in _fields(result).items()
    )
    return "\n".join(lines)


def as_html(result: Any) -> str:
    rows = (
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in _fields(result).items()
    )
    return f"<table>{''.join(rows)}</table>"


def _new_axes() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("A plot needs matplotlib: pip install 'padmm[plot]'.") from None
    return plt.subplots(figsize=(7, 4.2), layout="constrained")[1]


def plot(result: Any, ax: Any) -> Any:
    if (history := result.history) is None:
        raise ValueError("This result has no history to plot: solve with history=True.")
    ax = _new_axes() if ax is None else ax
    style = {"marker": "." if len(history) < 30 else None}
    for name, word in _RESIDUALS.items():
        if (visible := (history[name] > 0) & np.isfinite(history[name])).any():
            ax.plot(history.nit, np.where(visible, history[name], np.nan), label=word, **style)
    methods = np.where(history.method == "result", np.roll(history.method, 1), history.method)
    for method, colour in _SHADES.items():
        for count, k in enumerate(np.flatnonzero(methods == method)):
            span, label = (
                (history.nit[k - 1] if k else 0, history.nit[k]),
                None if count else method,
            )
            ax.axvspan(*span, color=colour, alpha=0.12, linewidth=0, label=label)
    title = f"{result.status}: f = {result.fun:.8g} after {result.seconds:.3g} s"
    ax.set(yscale="log", xlabel="iteration", ylabel="relative residual", title=title)
    ax.grid(alpha=0.3)
    objective = ax.twinx()
    objective.plot(history.nit, history.fun, "--", color="0.4", label="objective", **style)
    objective.set_ylabel("objective")
    handles = ax.get_legend_handles_labels()[0] + objective.get_legend_handles_labels()[0]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": len(handles)}
    objective.legend(handles=handles, frameon=False, **below)
    return ax
