"""Event-time ordering of one partition's ticks, quotes and reference records.

`verdicts` judges each timestamp against its own log, `queue` keeps one log's events until they are due,
`sequencer` joins the three logs, and `idle` says how far the clock may go when some of them are silent.
"""
