import numpy as np
import pytest
from matplotlib.figure import Figure

import padmm
from benchmarks import problems


def test_repr_is_short_and_says_what_happened():
    result = padmm.solve_qp(**problems.ncvxqp(200).arguments())
    lines = repr(result).splitlines()
    assert lines[0].split() == ["status:", "solved"]
    assert len(lines) <= 12 and max(map(len, lines)) <= 80
    assert f"{result.fun:.10g}" in repr(result) and "(200)" in repr(result)


def test_a_proof_is_shown_and_html_is_escaped():
    result = padmm.solve_qp(None, [1.0], [[1.0]], row_lb=1, ub=0)
    assert "certificate: [-1]" in repr(result)
    page = padmm.solve_many([type("<b>", (), {})()])[0]._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_the_plot_draws_the_history():
    result = padmm.solve_qp(**problems.ncvxqp(200).arguments(), history=True)
    axes = Figure().subplots()
    assert result.plot(axes) is axes and axes.get_yscale() == "log"
    primal, history = axes.get_lines()[0], result.history
    np.testing.assert_array_equal(primal.get_xdata(), history.nit)
    np.testing.assert_array_equal(np.nan_to_num(primal.get_ydata()), history.primal_residual)


@pytest.mark.filterwarnings("error")
def test_a_solve_that_ends_at_once_can_be_plotted(tmp_path):
    result = padmm.solve_qp([[1.0]], 0.0, history=True, max_iter=0)
    result.plot(Figure().subplots()).figure.savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 1000


def test_a_plot_needs_a_history():
    with pytest.raises(ValueError, match="history=True"):
        padmm.solve_qp([[1.0]], 1.0).plot()
