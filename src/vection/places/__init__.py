"""Knowing a place, or a body, again: descriptors, their geometric check, and the pose graph that closes loops."""
