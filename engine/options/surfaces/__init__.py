"""Volatility surfaces and pricing models that are fitted to a chain."""
