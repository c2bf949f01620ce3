"""What the code is compiled for. The cache keeps each set of features apart."""

import numba
from llvmlite import binding


def _features() -> str:
    if (chosen := numba.config.CPU_FEATURES) is not None:
        return chosen
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


HAS_WIDE_REGISTERS = "+avx512f" in _features()  # thirty-two, of eight doubles each
