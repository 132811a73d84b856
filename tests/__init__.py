# Without this file, the top-level `tests` package that tinyrpc (needed by Ryu) installs would win.
