"""What the parts of a factorization cost, in the monitor's units of work."""

from padmm._kernels.compiler.jit import inline

SCALAR_PRODUCT = 1.0  # one multiply-add through an index
DENSE_PRODUCT = 0.085  # one multiply-add in vector registers
THIN_ENTRY = 2.5  # to fill, scale and look up an entry of a thin column
PANEL_ENTRY = 4.0  # the same in a panel
PANEL = 200.0  # to open and close a panel
UPDATE = 50.0  # to set up one node's update of a panel
GRAPH_VISIT = 3.0  # one entry of a list, in the ordering or the symbolic analysis


@inline
def least_price(columns: float, count: float) -> float:
    """No `columns` columns with on average `count` entries below the diagonal cost less."""
    return columns * (count + 1.0) * (THIN_ENTRY + 0.5 * DENSE_PRODUCT * count)
