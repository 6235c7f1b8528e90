"""The study file and its tables."""

from pimcqr.io.study_file.loading import load_study

__all__ = ["load_study"]
