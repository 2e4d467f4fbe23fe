"""Sorts tracks by the rigid motion that they follow. Nothing here knows which motion is the world's."""
