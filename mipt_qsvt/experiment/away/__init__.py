"""Jobs that someone else runs: Quantum Engine, or an operator who is sent files."""
