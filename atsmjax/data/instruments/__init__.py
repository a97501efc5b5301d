"""A table of bonds and options, and their cash flows.

`sheet` finds the rows and `columns` their headings. `terms` reads the cells, and `table` checks
them against each other. `periods` lays out the coupons, and `flows` makes legs of them.
"""
