"""Draws from ``random`` and ``np.random`` whose parameters carry gradients."""

from __future__ import annotations

import random
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from desim.dual import has_dual
from desim.dual.lost import lost
from desim.gradients._path_draws import PathGenerator
from desim.randomness.pickling import global_generator

_PYTHON: Any = global_generator("random")
# Python computes these by plain arithmetic on its parameters, so IPA passes through by itself.
_ARITHMETIC = ("expovariate", "uniform", "gauss", "normalvariate", "weibullvariate")
_OTHERS = ("lognormvariate", "triangular", "gammavariate", "betavariate", "paretovariate")
_FOLLOWED = ("exponential", "normal", "lognormal", "uniform", "gamma", "triangular")
_JUMPING = ("poisson", "binomial", "geometric", "choice")


@cache
def stand_ins(pathwise: bool) -> dict[tuple[Any, str], Any]:
    """What replaces each function of the two modules, under IPA or else the likelihood ratio."""
    rules: dict[tuple[Any, str], Callable[..., Any]] = {}
    if pathwise:
        own: dict[str, Any] = {"lognormvariate": _lognormal, "triangular": _triangular}
        for name, rule in own.items():
            rules[random.Random, name] = rule
            rules[random, name] = partial(rule, _PYTHON)
        for name in _FOLLOWED:
            rules[np.random, name] = partial(getattr(PathGenerator, name), np.random)
        for name in _JUMPING:
            rules[np.random, name] = partial(_refuse_jump, name)
    else:
        for name in (*_ARITHMETIC, *_OTHERS):
            for holder in (random, random.Random):
                rules[holder, name] = partial(_refuse_score, f"random.{name}")
        for name in (*_FOLLOWED, *_JUMPING):
            rules[np.random, name] = partial(_refuse_score, f"np.random.{name}")
    return {place: _when_dual(rule, getattr(*place)) for place, rule in rules.items()}


def _when_dual(rule: Callable[..., Any], original: Callable[..., Any]) -> Callable[..., Any]:
    def draw(*arguments: Any, **keywords: Any) -> Any:
        moving = any(map(has_dual, (*arguments, *keywords.values())))
        return (rule if moving else original)(*arguments, **keywords)

    return draw


def _lognormal(generator: random.Random, mu: Any, sigma: Any) -> Any:
    return np.exp(generator.normalvariate(mu, sigma)).item()


def _triangular(generator: random.Random, low: Any = 0.0, high: Any = 1.0, mode: Any = None) -> Any:
    u = generator.random()
    if high == low:
        return low
    peak = 0.5 if mode is None else (mode - low) / (high - low)
    if u > peak:
        return high + (low - high) * np.sqrt((1.0 - u) * (1.0 - peak)).item()
    return low + (high - low) * np.sqrt(u * peak).item()


def _refuse_jump(name: str, *_: Any, **__: Any) -> None:
    advice = "its draws jump instead of moving; use LikelihoodRatio() or FiniteDifference()"
    raise lost(f"IPA cannot follow np.random.{name}", advice)


def _refuse_score(name: str, *_: Any, **__: Any) -> None:
    advice = "draw from sim.streams[NAME] or np.random.default_rng(seed) instead"
    raise lost(f"the likelihood ratio cannot score {name}", advice)
