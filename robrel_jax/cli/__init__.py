"""The `robrel` command."""

from robrel_jax.cli.commands import main

__all__ = ["main"]
