"""Registers nothing, so that no test sees a new rule."""
