"""Validation of single numbers and switches."""

import math
import numbers

import numpy as np


def real(name: str, value: object, zero_allowed: bool = False, inf_allowed: bool = False) -> float:
    """A positive number."""
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} is {value!r}: pass a number.")
    number = float(value)
    if not (number > 0 or (zero_allowed and number == 0)):
        raise ValueError(f"{name} is {number}: pass a number {'>=' if zero_allowed else '>'} 0.")
    if number == math.inf and not inf_allowed:
        raise ValueError(f"{name} is inf: pass a finite number.")
    return number


def integer(name: str, value: object, least: int) -> int:
    """A whole number; a float such as 1e6 counts as one."""
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Real)):
        raise TypeError(f"{name} is {value!r}: pass a whole number.")
    if not float(value).is_integer() or value < least:
        raise ValueError(f"{name} is {value}: pass a whole number >= {least}.")
    return int(value)  # type: ignore[arg-type]


def switch(name: str, value: object) -> bool:
    if isinstance(value, (int, np.bool_)) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} is {value!r}: pass True or False.")
