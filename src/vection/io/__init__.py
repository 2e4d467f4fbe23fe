"""Files: recordings, calibrations, trajectories and the result folder."""
