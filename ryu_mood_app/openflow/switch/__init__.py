"""Keeps one switch connected, and makes it hold the plan. Private."""
