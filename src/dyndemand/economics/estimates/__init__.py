"""What a paper shows of a fit: its regression table, factors, willingness to pay and draws."""
