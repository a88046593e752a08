"""Devices and their calibrations, the compiler, and what noise does to its circuits."""
