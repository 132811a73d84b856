"""Parses users' input into the frozen values that every other layer shares. Private."""
