"""What Quantum Engine allows a job outside a reservation, and charges. It loads no library."""

MOST_JOB_SHOTS = 1_500_000
MOST_JOB_SECONDS = 300
SECONDS_PER_JOB = 1.5  # Cirq's figure for a job of any size
