"""The stages and their helpers. A stage's `run` takes its inputs, does its work and returns its outputs."""
