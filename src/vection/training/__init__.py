"""Losses, data and loops of the networks. No other room imports PyTorch."""

from importlib.util import find_spec

from vection.data.errors import VectionError


def require_extra() -> None:
    """Call this before importing a module of this room that needs PyTorch."""
    if missing := [name for name in ("torch", "onnx", "onnxscript") if not find_spec(name)]:
        raise VectionError(f"Training needs {', '.join(missing)}. Install with: pip install 'vection[train]'")
