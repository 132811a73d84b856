"""What `moodctl` reads on this machine: Open vSwitch's bridges, and the interfaces and hosts on them.

`capacity detect` starts at detection.py, and `doctor` at bridge_faults.py. Nothing on the machine is changed.
"""
