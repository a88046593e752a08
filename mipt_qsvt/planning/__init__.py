"""Forecasts, and the choice of a design."""
