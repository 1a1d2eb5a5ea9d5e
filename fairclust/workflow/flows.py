"""The flows: over a request, for one's own code, and over flat parameters, for deployments."""

import inspect
from collections.abc import Callable
from operator import itemgetter
from typing import Any, Literal, cast, get_origin
from uuid import UUID

from prefect import Flow, get_client
from prefect.client.schemas.objects import FlowRunPolicy
from prefect.runtime import flow_run

from fairclust.base.errors import InputError
from fairclust.jobs.settings_file import with_settings
from fairclust.jobs.sweeping import parse_budgets, parse_shares, parse_sizes, size_name
from fairclust.model.request import BUDGET_HELP, CONFIG_HELP, FAIRNESS_HELP, SIZE_HELP, Request
from fairclust.results import Result
from fairclust.storage.tables import StoredResult
from fairclust.workflow.backend import solve_request, sweep_request
from fairclust.workflow.redacting import RedactingFlow, redacting_flow
from fairclust.workflow.states import run_to_end

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_Entry = Callable[[dict[str, Any]], list[StoredResult] | None]


@redacting_flow("fairclust")
def cluster(request: Request) -> Result:
    """Choose the centers with the tasks on Dask, write the tables, and return the result."""
    return cast(Result, run_to_end(lambda: [Result.of(solve_request(request))], itemgetter(0)))


@redacting_flow("fairclust-sweep")
def sweep(
    request: Request,
    ks: list[int] | None = None,
    fairness: list[float] | None = None,
    budgets: list[float] | None = None,
) -> list[Result]:
    """A result for each of `ks`, of `fairness` or of `budgets`. They replace the request's.

    If the request has `close` or else `add`, `ks` are values of that.
    """

    def results() -> list[Result]:
        shares = parse_shares(request.fairness if fairness is None else fairness)
        sizes = [] if ks is None else parse_sizes(ks, size_name(request))
        stored = sweep_request(request, sizes, shares, parse_budgets(budgets))
        return list(map(Result.of, stored))

    return cast(list[Result], run_to_end(results, list))


def deployable(
    name: str, is_sweep: bool = False, **options: Any
) -> Callable[[_Entry], Flow[..., None]]:
    """Make a flow with a typed parameter for each field of the request, which Prefect's form shows.

    The values reach the function unchecked, so that a wrong one fails with the command's message.
    `options` are Prefect's, such as `retries`.
    """
    parameters, documented = [], []
    for key, field in Request.model_fields.items():
        hint: Any = list[str] | str if get_origin(field.annotation) is list else field.annotation
        description = field.description
        default = None if field.is_required() else field.default
        hint = hint | None if field.is_required() else hint  # a file of settings may give it
        if key == "p":
            hint = float | Literal["inf"]  # JSON has no infinity
        elif is_sweep and key in SIZE_HELP:
            hint, description = str | list[int] | int | None, SIZE_HELP[key]
        elif is_sweep and key == "fairness":
            hint, description = float | str | list[float], FAIRNESS_HELP
        elif is_sweep and key == "budget":
            hint, description = float | str | list[float] | None, BUDGET_HELP
        parameters.append(inspect.Parameter(key, _KEYWORD, default=default, annotation=hint))
        documented.append(f"    {key}: {description}")
    config = inspect.Parameter("config", _KEYWORD, default=None, annotation=str | None)
    parameters.sort(key=lambda each: each.name not in ("points", "out"))
    parameters, documented = [*parameters, config], [*documented, f"    config: {CONFIG_HELP}"]
    defaults = {each.name: each.default for each in parameters}

    def decorate(function: _Entry) -> Flow[..., None]:
        def flat(**values: Any) -> Any:
            # Prefect fills in the defaults, which must not override a file of settings.
            given = {key: each for key, each in values.items() if each != defaults.get(key)}

            def results() -> list[Result]:
                return list(map(Result.of, function(with_settings(given)) or ()))

            try:
                return run_to_end(results, lambda _: None)
            except InputError:
                if options.get("retries"):
                    _forgo_retries()
                raise

        flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        flat.__name__ = flat.__qualname__ = function.__name__
        flat.__module__ = function.__module__
        flat.__doc__ = "\n".join([str(function.__doc__), "", "Args:", *documented])
        return RedactingFlow(
            flat,
            name=name,
            description=function.__doc__,
            validate_parameters=False,
            persist_result=False,
            **options,
        )

    return decorate


def _forgo_retries() -> None:
    """Bad input stays bad, and a flow's retries take no condition as a task's do."""
    with get_client(sync_client=True) as client:
        client.update_flow_run(UUID(flow_run.id), empirical_policy=FlowRunPolicy(retries=0))
