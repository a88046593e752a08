"""What Quantum Engine allows a job outside a reservation. Importing this loads no library."""

MOST_JOB_SHOTS = 1_500_000
MOST_JOB_SECONDS = 300
