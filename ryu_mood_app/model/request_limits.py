"""What one request may hold, whatever the controller's options and state. moodctl checks files by these."""

MAX_BATCH = 50_000  # demands
MAX_BODY_BYTES = 32 * 2**20
MAX_BODY_VALUES = MAX_BODY_BYTES // 16  # counted by their commas
MAX_ITEM_BYTES = 64 * 1024
MAX_BOOKINGS_PER_MATCH = 1000
