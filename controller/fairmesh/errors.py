"""The errors that a user can cause, and how they are worded."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import TypeVar

from pydantic import ValidationError

T = TypeVar("T")

MOST_PROBLEMS_SHOWN = 5


class InputError(ValueError):
    """A file, setting or flag is wrong. The message names the cause and the place."""


def parsed(place: str, parse: Callable[[str], T], text: str) -> T:
    """For the agent's parsers, whose complaints begin with "must"."""
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{place} {error}") from error


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A suffix that suggests the nearest choice, or nothing when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" (did you mean {by_lower_case[nearest[0]]!r}?)" if nearest else ""


def describe_invalid(error: ValidationError, place: str = "", known_keys: Iterable[str] = ()) -> str:
    """Pydantic's findings in an operator's words, one a line."""
    problems = error.errors(include_url=False)
    lines = []
    for problem in problems[:MOST_PROBLEMS_SHOWN]:
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            cause = "no such setting" + did_you_mean(str(problem["loc"][-1]), known_keys)
        elif problem["type"] != "missing" and not isinstance(problem["input"], dict | list):
            cause += f", not {problem['input']!r:.60}"
        where = (place + steps).lstrip(".")
        lines.append(f"{where}: {cause}" if where else cause)
    if len(problems) > MOST_PROBLEMS_SHOWN:
        lines.append(f"and at least {len(problems) - MOST_PROBLEMS_SHOWN} more")
    return "\n".join(lines)
