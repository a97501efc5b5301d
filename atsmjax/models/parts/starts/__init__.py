"""Starting values that several families build on."""
