"""Event-time ordering of one partition's ticks, quotes and reference records.

`verdicts` judges each timestamp against its own input, `input_queue` keeps one input's events until they are
due, `sequencer` joins the three inputs, and `idle` says how far the clock may go when some of them are
silent. `decisions` has what the journal keeps of all this.
"""
