"""Turns on JAX's 64-bit mode, without importing JAX."""

import os
import sys
import warnings

from robrel_jax.errors import RobrelWarning

FLOAT32 = "JAX's 64-bit mode is off, so robrel computes in float32: expect four digits or so, and fewer in the tails."
TURNED_OFF = os.environ.get("JAX_ENABLE_X64", "1").lower() in ("0", "false", "f", "no", "n", "off")


def enable_float64() -> None:
    """Turns the mode on, unless the user has turned it off in the environment."""
    if TURNED_OFF:
        warnings.warn(f"JAX_ENABLE_X64 is off. {FLOAT32}", RobrelWarning, stacklevel=3)
    elif "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        # Set now, so that arrays the user makes before touching one of our lazy names are float64 too.
        os.environ["JAX_ENABLE_X64"] = "1"
