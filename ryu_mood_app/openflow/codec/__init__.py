"""Packs and parses OpenFlow messages, matches and Ethernet frames. Private."""
