"""From a folder to DataFrames, notes and the report. Nothing here imports Cirq early."""
