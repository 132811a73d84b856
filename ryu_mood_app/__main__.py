"""`python -m ryu_mood_app [options]` is `ryu-manager ryu_mood_app [options]`."""

import sys

from ryu_mood_app.hosting.launcher import main

if __name__ == "__main__":
    main([*sys.argv[1:], "ryu_mood_app"])
