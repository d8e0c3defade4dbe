"""Shelves that are built from the prices on receipts."""
