"""Speaks OpenFlow 1.3. Private.

`switch` runs one connection, `entries` and `meters` say what it should hold, and `codec` has the bytes.
"""
