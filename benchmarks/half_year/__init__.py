"""The parts of `python -m benchmarks.loop`; docs/loop.md has the method."""
