"""A book's window of past days: aligned over its risk factors, filled in, and drawn into paths."""
