"""Flows that keep the credentials of URLs out of what Prefect stores and logs of a call."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.utilities.collections import visit_collection

from fairclust.storage.places import redact_url

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")


class RedactingFlow(Flow[Parameters, Value]):
    """Its function gets the parameters as they were passed."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return _redacted(super().serialize_parameters(parameters))

    def validate_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        super().validate_parameters(_redacted(parameters))  # Prefect logs all, if it refuses one
        return super().validate_parameters(parameters)

    def with_options(self, **options: Any) -> Flow[Parameters, Value]:
        changed = super().with_options(**options)
        changed.__class__ = type(self)  # Prefect's copy is always a plain flow
        return changed


def redacting_flow(name: str) -> Callable[[Callable[Parameters, Value]], Flow[Parameters, Value]]:
    return lambda function: RedactingFlow(function, name=name, persist_result=False)


def _redacted(parameters: dict[str, Any]) -> dict[str, Any]:
    def visit(value: Any) -> Any:
        return redact_url(value) if isinstance(value, str) and "://" in value else value

    return dict(visit_collection(parameters, visit, return_data=True))
