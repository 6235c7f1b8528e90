"""The stages and the run folder. Only this package imports Ray, and only once a stage needs it."""
