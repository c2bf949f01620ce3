"""How kernels are compiled, cached and called. Only here are Numba's private parts used."""
