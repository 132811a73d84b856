"""Reads users' files of demands and claims: CSV, .xlsx and JSON. Start at reader.py."""
