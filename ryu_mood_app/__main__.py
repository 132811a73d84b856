"""`python -m ryu_mood_app [options]` is `ryu-manager ryu_mood_app [options]`."""

import sys
from itertools import takewhile

from ryu_mood_app.hosting.launcher import main

if __name__ == "__main__":
    arguments = sys.argv[1:]
    # The apps must stand together, whether they come before the options or after them.
    leading_apps = list(takewhile(lambda word: not word.startswith("-"), arguments))
    arguments.insert(len(leading_apps) or len(arguments), "ryu_mood_app")
    main(arguments)
