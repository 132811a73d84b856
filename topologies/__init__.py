"""Mininet topologies, and the private lab that the demo, the tests and the benchmarks run in.

The public modules are `topologies.shapes` and `topologies.traffic`. All others are private.
"""
