"""The two ways to compute the equations: as they are written, and fused for CPUs."""
