"""The units that are assigned, committed and recovered: one for each partition, and one for the books."""
