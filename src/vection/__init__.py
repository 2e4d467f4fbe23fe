"""Track a camera rig through scenes that move."""
