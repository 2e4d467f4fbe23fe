"""One dashboard camera in traffic, and a car detector."""
