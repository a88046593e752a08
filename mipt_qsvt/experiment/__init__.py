"""A state, a protocol, observables and a mitigation together: what is due, and its jobs."""
