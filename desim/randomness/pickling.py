"""Sending a model to a worker without a copy of the global generators."""

from __future__ import annotations

import io
import random
from typing import Any

import numpy as np


def dumps(value: Any) -> bytes:
    """Pickle as cloudpickle does, but leave ``from random import gauss`` tied to ``random``.

    It is a method of the global generator, so it would take along a copy that nothing seeds.
    """
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            for module in ("random", "numpy"):
                if value is global_generator(module):
                    return global_generator, (module,)
            return super().reducer_override(value)

    packed = io.BytesIO()
    Pickler(packed).dump(value)
    return packed.getvalue()


def global_generator(module: str) -> Any:
    """The object behind the functions of ``random``, or else of ``np.random``."""
    function: Any = random.random if module == "random" else np.random.random
    return function.__self__
