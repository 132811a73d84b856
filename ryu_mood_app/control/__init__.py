"""The epoch: a snapshot goes in, a plan and satisfaction come out. Private."""
