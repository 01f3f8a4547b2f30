"""A misspelt keyword is a mistake in the input like any other, with the nearest name offered."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from jblotto.errors import InputError, unknown

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def with_checked_keywords(
    function: Callable[Parameters, Returned],
) -> Callable[Parameters, Returned]:
    """Make a function raise `InputError`, not `TypeError`, for an unknown or missing keyword."""
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name != "self"]
    required = [
        name
        for name, parameter in parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty
    ]

    @functools.wraps(function)
    def checked(*args: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for keyword in keywords:
            if keyword not in known:
                raise unknown("setting", keyword, known)
        for keyword in required:
            if keyword not in keywords:
                raise InputError(f"{keyword} is required")
        return function(*args, **keywords)

    return checked
