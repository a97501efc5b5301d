"""Affine term structure models in JAX."""

import jax

jax.config.update("jax_enable_x64", True)
