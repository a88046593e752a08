"""The insides of the simulators: `qsim`, `virtual` and `trajectories` are built from these."""
