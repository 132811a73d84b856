"""The running controller: the epoch loop, and what the API reads of it. Private."""
