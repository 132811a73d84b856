"""What one request may hold, whatever the controller's options and state. The API and moodctl share these."""

MAX_BATCH = 50_000  # demands
MAX_BODY_BYTES = 32 * 2**20
BYTES_PER_VALUE = 16  # a body may hold its limit over this many values, which bounds the memory to decode it
MAX_BODY_VALUES = MAX_BODY_BYTES // BYTES_PER_VALUE  # counted by their commas
MAX_ITEM_BYTES = 64 * 1024
MAX_BOOKINGS_PER_MATCH = 1000

MAX_UPLINKS = 64
MAX_UPLINK_PORTS = 16
MAX_LAN_PREFIXES = 64  # of one uplink
MAX_SUBSCRIBER_ADDRESSES = 256
