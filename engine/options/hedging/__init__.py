"""The hedge ratios of options."""
