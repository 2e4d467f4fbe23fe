"""Text files, however they were saved: lines, tables of numbers, and documents of names with values."""
