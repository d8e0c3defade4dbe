"""The JAX engine, which runs the definitions as they are written, on any device."""
