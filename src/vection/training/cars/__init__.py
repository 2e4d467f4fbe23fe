"""`vection train keypoints`, and the prior on the shape of cars."""
