"""What speaks for and against each explanation of what is seen."""
