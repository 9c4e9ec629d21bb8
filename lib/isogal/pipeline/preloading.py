"""Work that a process needs in any case, done while it would otherwise wait for Java."""

from importlib import import_module

from isogal.base.jit import kernel


@kernel()
def _nothing() -> None:
    pass


def preload(*modules: str) -> None:
    """Import these modules, and start numba, which takes most of a second over its first kernel."""
    for module in modules:
        import_module(module)
    _nothing()
