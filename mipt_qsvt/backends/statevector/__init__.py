"""Trajectories of small states, in compiled code.

At a dozen qubits a gate costs less than the Python call that would apply it. So a circuit is
written as arrays, and one call runs all its gates and measurements for all its shots.

program     A circuit as arrays, and the ways to run it. The rest of the project uses only this.
order       An order of the steps that keeps few qubits in the state.
placing     Which bit of an amplitude's index each qubit has at each step.
walk        Runs the placed steps. Shots share a state until their outcomes differ.
amplitudes  What each step does to a state.
rows        Arithmetic on eight amplitudes at once.
haar        Random bricks, for a family whose circuits each run only a few times.
"""
