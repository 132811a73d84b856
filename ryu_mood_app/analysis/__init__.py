"""Reads satisfaction logs, runs simulations, and makes summaries and figures of both. Private."""
