from hypothesis import settings

# The first example of a test may compile kernels, so there is no deadline.
settings.register_profile("padmm", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("padmm")
