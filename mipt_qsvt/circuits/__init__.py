"""Hybrid circuits: import, brickwork families and causal structure."""
