"""Prices that firms would set: optimal prices, costs under Bertrand pricing, and mergers."""
