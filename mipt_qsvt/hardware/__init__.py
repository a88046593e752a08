"""Devices, and circuits compiled for them."""
