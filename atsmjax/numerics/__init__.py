"""Special functions, small matrices and samplers. Nothing here knows of finance."""

import jax

jax.config.update("jax_enable_x64", True)
