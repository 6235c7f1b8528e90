"""The command line: parse, call, print. Commands import what they need when they run, so that --help is quick."""

from pimcqr.cli.app import main

__all__ = ["main"]
