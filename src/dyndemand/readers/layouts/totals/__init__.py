"""The sales to everyone, beside the receipts of those who have a card.

`table` reads them to suit the receipts, `lending` gives the receipts their shelves, and `agreement`
holds the two against each other.
"""
