"""Runs Mininet, Open vSwitch, the controller and traffic in a lab that leaves nothing behind."""
