"""Throughput against honest baselines. Run `python -m benchmarks --help`."""
