"""Private. The only code that speaks Ryu, OS-Ken or OpenFlow."""
