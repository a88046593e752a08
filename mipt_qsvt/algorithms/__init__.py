"""State preparation by amplitude amplification, and the circuit that draws records."""
