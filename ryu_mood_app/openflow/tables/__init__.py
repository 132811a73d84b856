"""Says which flow entries a plan calls for. Private."""
