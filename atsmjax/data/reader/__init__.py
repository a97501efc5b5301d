"""The stages behind `read_yields`, loaded on its first call.

`files` turns a source into grids of text. `layout` finds the dates and labelled series in a grid.
`quotes` picks the yields among them. `convert` makes those a panel of zero-coupon yields.
"""
