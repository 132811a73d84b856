"""Links, hosts and paths, as plain functions of what the switches have shown. Private."""
