"""The stages behind `read_yields` and `read_bonds`, loaded on the first call.

`files` turns a source into grids of text. `layout` finds the dates and labelled series in a grid.
`quotes` picks the yields among them, and `sheets` among the grids. `convert` makes those a panel of
zero-coupon yields, which `doubts` tests. A list of bonds goes from its grids to `bond_rows`.
"""
