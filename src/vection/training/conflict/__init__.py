"""`vection train conflict`: which pixels move against the world."""
