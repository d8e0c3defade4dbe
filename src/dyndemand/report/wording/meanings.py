"""What each kind of warning means for someone who sets prices or plans deals.

A meaning names no setting and no term of statistics. It may follow the name of a product or of
some categories. Kinds whose own messages are plain, such as `horizon`, have no entry.
"""

_OF_A_PLAN = {
    "extreme_sales": "Sales here would be many times the best week on record. Do not count on "
    "that, and try a smaller change first.",
    "extrapolation": "This goes beyond anything that the shelves have shown so far, so its effect "
    "is a guess.",
    "not_on_offer": "Sold of late, but on no shelf when the data ended, and so counted as "
    "selling nothing.",
    "new_product": "Too new to tell lasting sales from those of a launch.",
    "costs": "Some costs are far from their prices, and may be in another unit. Do not rely on "
    "the margins until they are checked.",
    "unsupported": "The figures are for a price cut without a display or a flyer. With the usual "
    "support, a deal will sell more.",
    "one_product": "A category has only one product, so how it responds to price is borrowed "
    "from other categories. Go by the range, and not by the single figure.",
    "few_offers": "Few personal offers have been tried in a category, so their effect there is "
    "mostly a guess. Keep some customers without the offer, to measure it.",
}

_OF_PRICES = {
    "cannot_shrink": "These figures take it that shoppers buy the category as often at any price. "
    "A price rise will earn less than they say.",
    "start_on_deal": "The last price was a deal, and the figures take that deal to last for good.",
    "search_failed": "The search for the best price did not finish. Do not use these prices.",
    "at_bound": "The new price is as far as it was allowed to go. That limit sets it, and not "
    "what shoppers would pay.",
    "no_cost": "No cost was given, so a sale that moves there counts as lost.",
    "no_markup": "The cost and the markup cannot be worked out reliably from today's prices. Do "
    "not use them.",
}

_OF_A_FIT = {
    "not_converged": "The calculation stopped before it had settled. Do not act on these figures.",
    "papers_model": "This model is for repeating a study, and understates how much price "
    "matters. Do not set prices by it.",
    "imputed_prices": "Some shelf prices had to be estimated, since nobody bought the product "
    "there that week. The effects of price are less sure than their ranges say.",
    "fixed_prices": "The price has never changed, so nothing shows what a change would do. The "
    "figure is borrowed, and needs a trial before you act on it.",
    "upward_demand": "More was sold at higher prices, probably because something else changed at "
    "the same time. Do not set these prices by the figures here.",
    "short_histories": "Most customers bought too seldom to tell habit from liking. What a deal "
    "does in the weeks after it is unsure.",
    "price_covariate": "One of the inputs seems to be made from the price, so a part of what a "
    "price change does may be missed.",
    "narrow_intervals": "The ranges may be too narrow, so figures are less sure than they look.",
    "weak_instruments": "Prices may have followed demand, and the data cannot undo that. The "
    "effect of a lasting price change may be off.",
    "prices_move_together": "All prices have moved together, so nothing shows what one product's "
    "price does on its own.",
    "no_choice": "The data list only what was bought, and not what else was on the shelf. They "
    "cannot show how shoppers choose.",
    "separation": "One of the inputs gives away what was bought, so the model looks more accurate "
    "than it is.",
    "missing_trips": "The data lack the visits on which nothing in these categories was bought. A "
    "category will gain or lose more with its prices than the figures say.",
    "category_response": "How the whole category's sales follow its prices came out implausible. "
    "Do not count on a deal to grow the category.",
    "store_response": "How shoppers move between stores came out implausible. Do not use the "
    "effects on other stores.",
    "hidden_support": "Past deals seem to have had displays or flyers that the data do not "
    "record. A price cut without them will sell less than the past suggests.",
    "unused_columns": "The files have columns that seem to matter and were not used. If those mark "
    "displays or flyers, price cuts get the credit for what they sold.",
    "poor_backtest": "Tried on past weeks, the forecast did worse than each product's plain "
    "average. Do not rely on it.",
    "biased_backtest": "Tried on past weeks, the forecast's total was clearly off. Trust a change "
    "in percent more than one in units.",
    "unseen_deals": "In weeks without a sale the price is not known, so deals may seem to sell "
    "more than they do.",
    "shared_cards": "Some cards are used far more than one household could, as a till's own card "
    "is. They blur what the figures say about loyalty.",
    "zero_prices": "Some shelves show a price of zero, which makes price seem to matter less than "
    "it does.",
    "aimed_offers": "Personal offers seem to have gone to customers who would have bought anyway, "
    "so they may look better than they are.",
    "untested": "The model has not been tried on purchases that it had not seen.",
    "poor_choices": "The model predicts which product is bought no better than plain shares of "
    "sales do. Do not rely on it.",
    "poor_incidence": "The model does not predict well when a category is bought. Do not count "
    "on a deal to grow the category.",
    "setup": "Something in how the data were read or the model was set up needs an analyst's look.",
}

# By what a failed check puts in doubt.
_OF_CHECKS = {
    "check_price": "Past price changes moved sales by more or less than the model says. The "
    "effect of a new price or a deal may be off.",
    "check_switching": "Shoppers switch between products in other ways than the model says. What "
    "one product's deal takes from the others may be off.",
    "check_habit": "Shoppers come back to a product more or less often than the model says. What "
    "a deal does in the weeks after it may be off.",
    "check_waiting": "Sales move before a deal begins, as if shoppers saw it coming or deals were "
    "timed to demand. The effect of a new price or a deal may be off.",
    "check_deals": "Past deals sold more or less than the model says. A planned deal's extra "
    "sales may be off.",
    "check_depth": "The deepest deals sold more or less than the model says. The figures for an "
    "unusually deep or shallow deal may be off.",
    "check_payback": "The week after a deal sold more or less than the model says. What a deal "
    "takes from later weeks may be off.",
}

MEANINGS = _OF_A_PLAN | _OF_PRICES | _OF_A_FIT | _OF_CHECKS
