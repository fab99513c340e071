"""Stock: a level between zero and a capacity, such as a bike station, a car park or a shelf."""

from __future__ import annotations

import math
from collections import deque

import simpy

from desim.errors import InputError
from desim.simulation import Simulation
from desim.trace import Trace
from desim.trace.events import Event

TAKE, PUT = -1, 1
_LAST = 2**62  # Patience runs out after everything else at that instant.


class StockOpened(Event):
    """A stock was made. Stocks are numbered from 0 in that order."""

    stock: int
    level: int
    capacity: float


class StockAttempt(Event):
    """Someone asks to take (``change`` −1) or to put (+1), and will wait ``patience`` at most."""

    stock: int
    change: int
    patience: float


class StockLevel(Event):
    """The level of a stock, when it opens and after each change."""

    stock: int
    level: int


class StockFailure(Event):
    """An attempt came to nothing: the stock was empty (``change`` −1) or full (+1)."""

    stock: int
    change: int


def stock_failures(trace: Trace) -> int:
    """Return the number of failed attempts at all stocks: an objective for ``Problem``."""
    return len(trace[StockFailure])


class Stock:
    """Identical items, taken and put one at a time. Those who wait are served in order."""

    def __init__(self, sim: Simulation, level: int = 0, capacity: float = math.inf) -> None:
        if not 0 <= level <= capacity:
            raise InputError(
                f"a stock's level ({level}) must be from 0 to its capacity ({capacity})"
            )
        if level % 1 or (capacity < math.inf and capacity % 1):
            raise InputError(f"a stock's level ({level}) and capacity ({capacity}) must be whole")
        self.sim = sim
        self.id = sim.serial("stock")
        self._level = int(level)
        self._capacity = float(capacity)
        self._waiting: deque[StockRequest] = deque()
        self._attempt_handlers = sim.row_handlers(StockAttempt)
        self._level_handlers = sim.row_handlers(StockLevel)
        sim.emit(StockOpened(self.id, self._level, self._capacity))
        sim.emit(StockLevel(self.id, self._level))

    def __repr__(self) -> str:
        return f"Stock(level={self._level}, capacity={self._capacity:g})"

    @property
    def level(self) -> int:
        """The items in stock now."""
        return self._level

    @property
    def capacity(self) -> float:
        """The most that it can hold."""
        return self._capacity

    def try_take(self) -> bool:
        """Take an item if there is one now."""
        return self._attempt(TAKE, 0.0) or self._fail(TAKE)

    def try_put(self) -> bool:
        """Put an item if there is room now."""
        return self._attempt(PUT, 0.0) or self._fail(PUT)

    def take(self, patience: float = math.inf) -> StockRequest:
        """``got = yield stock.take(patience)``. An item that comes as patience ends is taken."""
        return StockRequest(self, TAKE, patience)

    def put(self, patience: float = math.inf) -> StockRequest:
        """``done = yield stock.put(patience)``. Room that comes as patience ends is used."""
        return StockRequest(self, PUT, patience)

    def _attempt(self, change: int, patience: float) -> bool:
        # Rows instead of emit: a busy stock makes most of a model's events.
        for handler in self._attempt_handlers:
            handler((self.sim.now, self.id, change, patience))
        level = self._level + change
        if not 0 <= level <= self._capacity:
            return False
        self._level = level
        for handler in self._level_handlers:
            handler((self.sim.now, self.id, level))
        if self._waiting:
            # Those who wait want the opposite of what has just succeeded.
            self._level -= change
            self.sim.emit(StockLevel(self.id, self._level))
            self._waiting.popleft().succeed(True)
        return True

    def _fail(self, change: int) -> bool:
        self.sim.emit(StockFailure(self.id, change))
        return False


class StockRequest(simpy.Event):
    """A wait at a stock; its value says whether it succeeded.

    A process that may be interrupted makes its request in a ``with`` block, as with SimPy's
    resources, so that leaving the block withdraws it.
    """

    def __init__(self, stock: Stock, change: int, patience: float) -> None:
        if not patience >= 0:
            raise InputError(f"patience must not be negative, but is {patience}")
        super().__init__(stock.sim)
        self._stock = stock
        self._change = change
        if stock._attempt(change, patience):
            self.succeed(True)
        elif patience == 0:
            self.succeed(stock._fail(change))
        else:
            stock._waiting.append(self)
            if patience < math.inf:
                deadline = stock.sim.at(stock.sim.now + patience, _LAST)
                deadline.callbacks.append(lambda _: self.cancel())

    def cancel(self) -> None:
        """Stop waiting, which counts as a failure. Does nothing once the request has ended."""
        if not self.triggered:
            self._stock._waiting.remove(self)
            self.succeed(self._stock._fail(self._change))

    def __enter__(self) -> StockRequest:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is GeneratorExit:  # That is Python clearing up after the run.
            return
        if kind is simpy.Interrupt and self.triggered and self.value and self._is_awaited():
            # It succeeded in the instant of the interrupt, and its process will never hear.
            self._stock._fail(self._change)
            StockRequest(self._stock, -self._change, math.inf)
        self.cancel()

    def _is_awaited(self) -> bool:
        target = getattr(self.env.active_process, "target", None)
        return target is self or self in getattr(target, "_events", ())
