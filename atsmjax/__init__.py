"""Affine term structure models in JAX. The public names are those in `__all__`.

Each is imported on first use, from the module that `__init__.pyi` names.
"""

import sys
from pathlib import Path

import lazy_loader

from atsmjax import release

# The command loads JAX only once it has work to do, so that its help comes at once.
if Path(sys.argv[0] if sys.argv else "").stem != "atsmjax":
    import atsmjax.numerics  # noqa: F401  (turns on float64)

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return release.VERSION if name == "__version__" else _load(name)
