"""Stops validation once it has found as many faults as an answer lists.

Left alone, pydantic builds an error for every bad entry, at hundreds of times the entry's size. Its `fail_fast`
stops at the first, and people would then mend their files one fault at a time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler
from pydantic_core import ErrorDetails, PydanticCustomError, PydanticKnownError, core_schema

from app import limits

_BATCH = 128
_BUNDLE = "faults_of_entries"


@dataclass
class FaultBudget:
    """The context of one validation."""

    left: int = limits.REPORTED_FAULTS


def budgeted(schema: Any) -> Any:
    """A field's core schema, with every list and dict in it validated within the budget."""
    if isinstance(schema, list | tuple):
        return type(schema)(map(budgeted, schema))
    if schema_type := isinstance(schema, dict) and schema.get("type"):
        if schema_type in ("model", "function-wrap"):  # done already
            return schema
        inner = ("schema", "items_schema", "values_schema", "choices")
        schema = schema | {key: budgeted(schema[key]) for key in inner if key in schema}
        if schema_type in ("list", "dict"):
            validate = partial(_in_batches, list if schema_type == "list" else dict, schema.get("max_length"))
            return core_schema.with_info_wrap_validator_function(validate, schema)
    elif isinstance(schema, dict):  # the choices of a tagged union
        return {tag: budgeted(choice) for tag, choice in schema.items()}
    return schema


def without_surplus(data: dict[str, Any], fields: Iterable[str]) -> dict[str, Any]:
    """An object's known fields, and enough of its unknown ones to fill an answer."""
    known = {name: data[name] for name in fields if name in data}
    return dict(islice(data.items(), len(known) + limits.REPORTED_FAULTS)) | known


def errors_of(error: ValidationError) -> Iterator[ErrorDetails]:
    for item in error.errors(include_url=False, include_input=False):
        if item["type"] == _BUNDLE:
            for inner in item["ctx"]["errors"]():
                inner["loc"] = item["loc"] + inner["loc"]
                yield inner
        else:
            yield item


def _in_batches(
    kind: Any, most: int | None, value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> Any:
    budget = info.context
    if not value or not isinstance(budget, FaultBudget) or not isinstance(value, kind):
        return validate(value)
    size, left = len(value), budget.left
    if most is not None and size > most:
        raise PydanticKnownError("too_long", {"field_type": "List", "max_length": most, "actual_length": size})
    valid, entries = kind(), iter(value if kind is list else value.items())
    errors: list[ErrorDetails] = []
    for start in range(0, size, _BATCH):
        if budget.left <= 0:
            break
        try:
            if size <= _BATCH:
                return validate(value)
            (valid.extend if kind is list else valid.update)(validate(kind(islice(entries, _BATCH))))
        except ValidationError as error:
            for item in islice(errors_of(error), limits.REPORTED_FAULTS):
                if kind is list:
                    item["loc"] = (start + int(item["loc"][0]), *item["loc"][1:])
                errors.append(item)
            budget.left = min(budget.left, left - len(errors))
    if errors or budget.left <= 0:
        # Behind a function, since pydantic turns each value of the context into text.
        raise PydanticCustomError(_BUNDLE, "has faulty entries", {"errors": lambda: errors})
    return valid
