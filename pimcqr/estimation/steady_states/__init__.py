"""The steady states in a time series, each judged by where it is heading.

`roles` selects the temperatures, with `column_kinds`, and `interleaving` separates a scanner's channels. `series`
cleans the log, `phases` cuts it wherever something sets the rig moving, `approach` fits each phase's decay, `rests`
finds level stretches within one, and `plateaus` gives the verdicts. Times are in seconds and temperatures in K.
"""
