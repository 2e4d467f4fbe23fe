"""Whether a recording and its calibration fit each other, and what to do if they do not."""
