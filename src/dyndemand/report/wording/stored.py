"""The kinds of the warnings that a saved model holds as bare text, each by a phrase of its own.

Saved models keep their wording for good. So when a message is reworded, add its new phrase and keep
the old one.
"""

STORED = {
    "so the estimates are not final": "not_converged",
    "Stan stopped at an ELBO": "not_converged",
    "The chains have not mixed": "not_converged",
    "NUTS diverged on": "narrow_intervals",
    "The intervals may be too narrow": "narrow_intervals",
    "The instruments are weak in": "weak_instruments",
    "The instruments hardly move the regular prices": "weak_instruments",
    "The stores' prices move as one in": "weak_instruments",
    "Prices move together across all products in": "prices_move_together",
    "Every choice set has only one product in": "no_choice",
    "separates the choices": "separation",
    "The trips come from the purchases": "missing_trips",
    "The weight of the inclusive value": "category_response",
    "Trips go clearly less often to a store": "store_response",
    "Deals sell more than their depth explains": "hidden_support",
    "that are not used seem to": "unused_columns",
    "forecast units are further off": "poor_backtest",
    "In the held-out weeks, forecast units are": "biased_backtest",
    "of the prices are taken to be the regular one": "unseen_deals",
    "Some consumers have far too many trips": "shared_cards",
    "The price is 0 on some shelves": "zero_prices",
    "The personal offers seem aimed": "aimed_offers",
}
