"""Event-time ordering of one partition's ticks, quotes and reference records.

`verdicts` judges each stamp against its own input, and `trouble` counts what it finds wrong. `input_queue`
keeps one input's events until they are due, and `sequencer` joins the three inputs. `idle` and `pace` say how
far the clock may go when inputs are silent or delayed. `decisions` has what the journal keeps of all this.
"""
