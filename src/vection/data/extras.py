"""The optional dependencies, and what to say when one is missing."""

from importlib.util import find_spec

from vection.data.errors import VectionError

EXTRAS = {
    "batch": ("Running a batch", ("dask", "distributed")),
    "train": ("Training", ("torch", "onnx", "onnxscript")),
    "view": ("The 3D viewer", ("rerun",)),
}


def require_extra(extra: str) -> None:
    """Call this before importing a module that needs the extra."""
    job, modules = EXTRAS[extra]
    if missing := [name for name in modules if not find_spec(name)]:
        raise VectionError(f"{job} needs {', '.join(missing)}. Install with: pip install 'vection[{extra}]'")
