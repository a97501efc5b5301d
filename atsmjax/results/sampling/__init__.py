"""Results from many draws: the bootstrap, posteriors and studies."""
