"""Defines the subcommands of `moodctl`: NAME is `command` in cmd_NAME.py. Private."""
