"""The one loop, and who runs the jobs: local workers, Dask, Engine, an operator with files."""
