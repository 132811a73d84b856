"""The meters of one switch: which are wanted, at what rates, and what they have counted. Private."""
