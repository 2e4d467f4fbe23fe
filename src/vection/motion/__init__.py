"""Tells the world from what moves in it. The classifier alone writes labels; all else is evidence."""
