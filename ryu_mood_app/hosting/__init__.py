"""Starts, mends and borrows from Ryu or OS-Ken: launcher, config, listener and web server. Private."""
