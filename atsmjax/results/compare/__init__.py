"""Models against each other, against the future, and against their own revisions."""
