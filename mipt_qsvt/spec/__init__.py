"""What the user asks for: the spec, its tasks, their circuits and observables."""
