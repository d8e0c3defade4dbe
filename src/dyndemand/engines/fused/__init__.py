"""The fused engine: the one fast copy of the definitions, in Numba for CPUs."""
