"""Model families: parameters, pricing, density, simulation and starting values."""
