"""The review of past promotions: finding them, and saying what each of them did."""
