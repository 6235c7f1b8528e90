"""Reproduces the figures in docs/benchmarks.md. Run each from the checkout, as `python -m benchmarks.accuracy`."""
