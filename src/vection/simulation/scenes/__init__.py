"""A stereo-inertial rig in rooms and vehicles, and movers laid over real recordings."""
