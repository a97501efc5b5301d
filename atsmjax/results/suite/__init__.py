"""Several models' term premia, pooled into one estimate with a band."""
