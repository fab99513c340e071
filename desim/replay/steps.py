"""The records that the recorder writes and the kernel reads and fills."""

import numpy as np

# What a process can do. The target is a request or a process, and the value a time.
HOLD = 0
REQUEST = 1
AWAIT = 2
AWAIT_OR_LEAVE = 3  # The value is the patience.
RELEASE = 4
AWAIT_RELEASE = 5
START = 6
JOIN = 7
END = 8
STOP = 9  # The recording ended before the process did.

# The rows of the kernel's log.
REQUESTED, GRANTED, ABANDONED, RELEASED, LEVEL, STARTED, ENDED = range(7)

STEP = np.dtype([("action", "i4"), ("target", "i4"), ("value", "f8")])
NEED = np.dtype([("line", "i8"), ("priority", "f8"), ("amount", "f8")])
"""A request. Resource r has line 2r for requests or gets, and 2r + 1 for puts."""
PLAN = np.dtype([("first_step", "i4"), ("kind", "i4")])
"""A process. The last one stands for what the model does before its run."""
SITE = np.dtype([("is_buffer", "i4"), ("serves_many", "i4"), ("level", "f8")])
"""A resource. A container looks on down its queue after a grant; the others do not."""
ROW = np.dtype([("type", "i4"), ("a", "i4"), ("b", "i4"), ("c", "i4"), ("time", "f8"), ("x", "f8")])

LINE_SUMS = np.dtype(
    [(name, "i8") for name in ("requests", "granted", "abandoned", "waiting")]
    + [("wait_sum", "f8"), ("queue_area", "f8")]
)
SITE_SUMS = np.dtype([("released", "f8"), ("held_area", "f8")])
KIND_SUMS = np.dtype([("finished", "i8"), ("unfinished", "i8"), ("time_sum", "f8")])
