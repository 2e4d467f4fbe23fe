"""`vection train odometry`: the learned method's networks, taught by stereo (DeepVIO)."""
