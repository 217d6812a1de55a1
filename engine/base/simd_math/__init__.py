"""Exponentials, logarithms and the like, written so that a kernel's loop still compiles to SIMD.

`fastmath` serves particles and grids, `special` option prices, and `vector_math` the GARCH recursions.
They round differently, so to replace one by another moves the last digits of figures.
"""
