"""Estimators, error bars and the report. Everything here reads tables only."""
