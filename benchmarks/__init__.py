"""Benchmarks, each measured beside its baseline in one run. `scripts/bench` runs them."""

import warnings

# The etcd client imports eventlet, whose notices of deprecation would land in the table of results.
warnings.filterwarnings("ignore", module=r"(dns|futurist)\.")
