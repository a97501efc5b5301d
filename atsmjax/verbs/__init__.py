"""The public verbs: they check what users pass, and call the layers below."""
