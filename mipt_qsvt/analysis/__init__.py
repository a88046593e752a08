"""Estimators and error bars, from arrays alone."""
