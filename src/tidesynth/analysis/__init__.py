"""Estimators on plain arrays. Imports nothing else of the package and touches no file."""
