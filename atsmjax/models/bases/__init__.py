"""The classes that families derive from."""
