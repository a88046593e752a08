"""Entanglement in monitored quantum circuits, without post-selection.

The names in `__all__`, which `__init__.pyi` lists, are public. Every other submodule is private.
"""

import lazy_loader

__version__ = "0.3.0"

# Cirq takes seconds to import, so each name is loaded on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
