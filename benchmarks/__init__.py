"""Benchmarks, each measured beside its baseline in one run. `scripts/bench` runs them."""
