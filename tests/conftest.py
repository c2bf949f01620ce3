import signal

import pytest
from hypothesis import settings
from numba.core.registry import CPUDispatcher

from padmm._kernels.compiler.dispatch import Kernel

# The first example of a test may compile kernels, so there is no deadline.
settings.register_profile("padmm", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("padmm")


@pytest.fixture(autouse=True)
def kernels_get_the_types_they_were_compiled_for(monkeypatch):
    """Kernels trust a named tuple's class. Here Numba looks inside, and must find nothing new."""

    def checked(kernel, *arguments):
        value = CPUDispatcher.__call__(kernel, *arguments)
        assert len(kernel.signatures) == 1, kernel.signatures
        return value

    monkeypatch.setattr(Kernel, "__call__", checked)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A background job inherits a SIGINT that is ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
