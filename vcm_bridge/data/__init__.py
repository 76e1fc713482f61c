"""Panels, and the files, data sets and simulations they come from."""

import os
import sys

if sys.platform == "linux":
    import resource

    # Arrow's own allocator reserves a gigabyte of addresses at once, which `ulimit -v` counts as
    # used. Arrow reads this setting when it is first imported.
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
