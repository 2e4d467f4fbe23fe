"""Files.

A recording comes in by `sources` → one of `layouts/` → `contents` → `recording`. Results go out by `result_folder`, and
come back by `replay`. `text/`, `calibration/`, `ros/`, `images` and `video` know the formats.
"""
