"""The logit likelihood: a fused kernel for CPUs and a JAX kernel for other devices."""
