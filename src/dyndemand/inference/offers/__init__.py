"""What personal offers do to the choice of a product, and to buying in its category.

The choice stage takes each offer's utility as given. A pilot from plain counts supplies that, and
the fitted stage then gives the estimate.
"""
