"""Memory for a decision diagram where the address space is limited, as by `ulimit -v`.

OxiDD claims its memory at once, and ends the whole process if it cannot. So the claim is tried first.
"""

import mmap
import os
import sys

from robrel_jax.errors import InputError

_BYTES_A_NODE = 32  # half for the node, and half for the tables that grow with the diagram
_BYTES_A_CACHED_RESULT = 48  # twice an entry, since their number is rounded up to a power of two
_BYTES_FOR_THREADS = 1 << 28
_STACK_BYTES = 1 << 24


class TooLittleMemory(InputError):
    """The address space of the process is too small for a decision diagram."""

    def __init__(self) -> None:
        super().__init__(
            "The decision diagram needs more memory than this process may have. Raise its limit (ulimit -v), or "
            "analyse independent parts of the model apart."
        )


def _is_limited() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def require_memory(nodes: int, cached_results: int) -> None:
    """Refuses a manager of this size if the process could not hold it."""
    if not _is_limited():
        return
    # A manager's idle worker would otherwise claim a stack of a gigabyte. The work is done on a thread of ours.
    stack = int(os.environ.setdefault("OXIDD_STACK_SIZE", str(_STACK_BYTES)))
    needed = nodes * _BYTES_A_NODE + cached_results * _BYTES_A_CACHED_RESULT + stack + _BYTES_FOR_THREADS
    try:
        mmap.mmap(-1, needed, mmap.MAP_PRIVATE, prot=0).close()
    except OSError:
        raise TooLittleMemory from None
