"""A fit for a reader: its summary, remarks, figures and report."""
