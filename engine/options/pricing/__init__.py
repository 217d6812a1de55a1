"""The price, Greeks and implied volatility of an option, under each pricing model."""
