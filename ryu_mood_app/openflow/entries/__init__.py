"""The flow entries that a plan calls for, and the audit of other apps' entries. Private."""
