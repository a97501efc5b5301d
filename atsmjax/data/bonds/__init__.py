"""Lists of bonds: their conventions, their cash flows, and `read_bonds`."""
