"""Yield panels: the container, the readers and the bundled examples."""
