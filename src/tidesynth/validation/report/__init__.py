"""The validation report: verdict first, then the evidence."""

from tidesynth.validation.report.pages import render, render_study

__all__ = ["render", "render_study"]
