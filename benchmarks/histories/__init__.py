"""The parts of `python -m benchmarks.loop`; docs/background/loop.md has the method."""
