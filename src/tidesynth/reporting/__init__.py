"""Turning results into text, data and pages. Imports nothing else of the package."""
