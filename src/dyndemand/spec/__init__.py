"""The model's equations, each stated once. Every engine is held against them."""
