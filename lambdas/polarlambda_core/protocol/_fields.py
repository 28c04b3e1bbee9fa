"""Checking a JSON object against a rule for each of its fields."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from polarlambda_core import InvalidInput


@dataclass(frozen=True)
class Rule:
    """A test of a JSON value, and the words that say what it demands."""

    holds: Callable[[Any], bool]
    text: str

    @classmethod
    def count(cls, least: int = 0, most: int = 2**62) -> "Rule":
        return cls(lambda value: type(value) is int and least <= value <= most, f"an integer from {least} to {most}")

    @classmethod
    def like(cls, pattern: str, text: str) -> "Rule":
        return cls(lambda value: isinstance(value, str) and re.fullmatch(pattern, value, re.DOTALL) is not None, text)

    @classmethod
    def of_type(cls, kind: type) -> "Rule":
        return cls(lambda value: type(value) is kind, f"a {kind.__name__}")

    @classmethod
    def one_of(cls, *values: object) -> "Rule":
        return cls(
            lambda value: (type(value), value) in zip(map(type, values), values, strict=True),
            " or ".join(map(repr, values)),
        )

    def or_null(self) -> "Rule":
        return Rule(lambda value: value is None or self.holds(value), f"null or {self.text}")

    def listed(self) -> "Rule":
        return Rule(lambda value: type(value) is list and all(map(self.holds, value)), f"a list, each {self.text}")

    def require(self, value: Any, what: str) -> None:
        if not self.holds(value):
            raise InvalidInput(f"{what} is {value!r:.120}, but must be {self.text}.")


def checked_fields(document: Any, what: str, **rules: Rule) -> dict[str, Any]:
    """Return every field that has a rule, with None for an absent one. Any other field is refused."""
    Rule(lambda value: isinstance(value, Mapping), "a JSON object").require(document, what)
    Rule(lambda unknown: not unknown, "empty").require(
        sorted(document.keys() - rules), f"{what}'s list of unknown fields"
    )
    for name, rule in rules.items():
        rule.require(document.get(name), f"{what}'s {name}")
    return {name: document.get(name) for name in rules}
