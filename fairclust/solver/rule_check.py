"""Refuse a budget or quotas that no plan can meet, with the figures that show it."""

import math

import numpy as np

from fairclust.base.errors import InputError, listed
from fairclust.model.problem import ProblemData
from fairclust.model.rules import Quotas


def check_rules(problem: ProblemData) -> None:
    rules, fixed = problem.rules, problem.fixed
    if not rules.are_binding:
        return
    costs = np.zeros(len(problem.site_ids)) if rules.costs is None else rules.costs
    if rules.quotas is not None:
        lacks = _checked_lacks(rules.quotas, problem)
        if problem.allowed.required is None:
            kinds = np.delete(rules.quotas.kinds, fixed)
            own = (np.sort(np.delete(costs, fixed)[kinds == kind])[:n] for kind, n in lacks.items())
            raise InputError(
                f"--at-least asks for {sum(lacks.values()):,} sites that are not open, and the "
                f"cheapest such sites cost {math.fsum(np.concatenate(list(own))):,.12g} together. "
                f"--budget is {rules.budget:,.12g}: raise it, or lower the quotas."
            )
    if problem.allowed.k > 0:
        return
    if rules.quotas is not None:
        costs = costs[np.append(rules.quotas.most, np.inf)[rules.quotas.kinds] > 0]
    if not len(costs):
        raise InputError("--at-most allows no center of any kind. Raise it.")
    raise InputError(
        f"--budget {rules.budget:,.12g} pays for no site, and none is open. The cheapest that may "
        f"open costs {costs.min():,.12g}."
    )


def _checked_lacks(quotas: Quotas, problem: ProblemData) -> dict[int, int]:
    """For each kind that needs more sites than are open, how many more."""
    size = len(quotas.values)
    have, opened = (
        np.bincount(kinds, minlength=size)[:size]
        for kinds in (quotas.kinds, quotas.kinds[problem.fixed])
    )
    faults = (
        (quotas.least > quotas.most, "--at-least asks for {least}, and --at-most allows {most}"),
        (quotas.least > have, "--at-least asks for {least}, and there are only {have} such sites"),
        (opened > quotas.most, "--at-most allows {most}, and {opened} such sites are open already"),
    )
    for is_wrong, fault in faults:
        if len(wrong := np.flatnonzero(is_wrong)):
            figures = {"least": quotas.least, "most": quotas.most, "have": have, "opened": opened}
            said = fault.format(
                **{name: f"{each[wrong[0]]:,.0f}" for name, each in figures.items()}
            )
            first, *others = (quotas.values[kind] for kind in wrong)
            more = f" The same goes for {listed(others)}." * bool(others)
            raise InputError(
                f"No plan meets the quota on {listed([first])} in the column {quotas.column!r}: "
                f"{said}.{more}"
            )
    lacks = (quotas.least - opened).clip(0)
    if not problem.rules.gives_k and (needed := len(problem.fixed) + lacks.sum()) > problem.k:
        raise InputError(
            f"--at-least takes {needed:,} centers in all"
            + f", with the {len(problem.fixed):,} that are open" * bool(len(problem.fixed))
            + f", and k is {problem.k:,}. Raise k, or lower the quotas."
        )
    return {kind: int(lacks[kind]) for kind in np.flatnonzero(lacks).tolist()}
