"""Everyday traffic on a shared line: under the controller, under Linux HTB, and with no control.

`workloads` says who sends what, and `line` builds the network. `lan_hosts` and `internet_hosts` make the
traffic. `one_run` measures one set-up, and `targets` turns many runs into rows of the table.
"""
