"""From a program to native gates on chosen qubits."""
