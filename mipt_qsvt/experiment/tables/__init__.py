"""From stored shots to DataFrames. Nothing here needs a simulator, or imports Cirq early."""
