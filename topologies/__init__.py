"""Mininet topologies and scenario files. The public modules are `shapes` and `traffic`."""
