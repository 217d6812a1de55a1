"""Brings what an earlier release stored to the shape that this one uses. See docs/extending.md."""
