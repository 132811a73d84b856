"""Speaks OpenFlow 1.3: `codec` has the bytes, `tables` the pipeline, `switch` one connection. Private."""
