"""From a tally of samples, or a table of intervals, to a system's reliability."""
