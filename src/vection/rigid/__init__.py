"""RGB-D or stereo odometry without an IMU: the world is the rigid motion that has persisted as the background.

It follows the rigid-segmentation paper. `odometry.py` has the step; start there.
"""
