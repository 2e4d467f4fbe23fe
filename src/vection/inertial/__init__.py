"""Visual-inertial odometry that tells the world from movers by their agreement with the IMU (MC-VIO).

`odometry.py` has the step; start there.
"""
