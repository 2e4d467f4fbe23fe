"""Many recordings, on Dask. `plan` finds what is left to do, and `cluster` hands out an `attempt` at each."""
