"""Block encodings, phase sequences and the circuits that alternate them."""
