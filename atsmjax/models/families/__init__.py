"""One folder for each family. None imports another."""
