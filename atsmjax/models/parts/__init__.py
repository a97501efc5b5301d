"""What the families are assembled from."""
