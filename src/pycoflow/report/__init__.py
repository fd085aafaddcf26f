"""Explanations, plots and pages. Nothing else depends on this package."""
