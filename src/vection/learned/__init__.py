"""One camera, an IMU, and networks that were taught by the same rig's stereo (DeepVIO, Han et al.).

A *motion* is six numbers: the later camera's rotation vector and position, in the frame of the earlier one.
"""
