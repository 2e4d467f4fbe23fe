"""`make bench`: measures the tables of docs/benchmarks.md, and writes them there."""
