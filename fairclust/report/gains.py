"""Who gains and who loses, in sentences and as a table."""

from collections.abc import Iterator

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.errors import printable
from fairclust.report import wording
from fairclust.report.comparing import Comparison


def sentences(comparison: Comparison) -> list[str]:
    if not comparison.is_measured_alike:
        return [
            "The two plans rest on different tables of distances or different roads, and their "
            "trips do not show that those agree. So they are not compared. For that, score both "
            "on the same ones with fairclust evaluate."
        ]
    parts = _everyone, _services, _groups, _conventions
    return [sentence for part in parts for sentence in part(comparison)]


def rows(comparison: Comparison) -> list[list[str]]:
    """A header, everyone, and the groups from the greatest gain to the greatest loss."""
    result, means = comparison.result, comparison.mean_trips
    unit = result.unit and f" ({result.unit})"
    shares = dict(zip(("gain", "lose"), comparison.gains_and_losses.T, strict=True))
    for name, figures in comparison.services.items():
        shares |= {f"{name} before": figures[:, 0], f"{name} after": figures[:, 1]}
    has_groups = wording.has_groups(result)
    lines = [
        [
            printable(result.group_names[i - 1]) if i else "everyone",
            *map(wording.mean_figure, means[i]),
            *(_percent(values[i]) for values in shares.values()),
        ]
        for i in (0, *1 + by_gain(comparison))
    ]
    return [["group" * has_groups, f"mean trip before{unit}", f"after{unit}", *shares], *lines]


def by_gain(comparison: Comparison) -> Indices:
    """The groups, or none if there is just one."""
    means, services = comparison.mean_trips[1:], comparison.services.values()
    keys = [np.nan_to_num(means[:, 1] - means[:, 0]), *(x[1:, 3] - x[1:, 2] for x in services)]
    return np.lexsort(keys)[: len(means) * wording.has_groups(comparison.result)]


def _everyone(comparison: Comparison) -> Iterator[str]:
    result, title = comparison.result, comparison.title
    if not comparison.has_changes:
        is_same = not comparison.reassigned_share
        yield f"{'Every trip is as long as' if is_same else 'No trip is longer than'} in {title}."
        return
    gains, loses = map(_percent, comparison.gains_and_losses[0])
    whole = "points" if result.details is None else wording.people(result)
    has_service = "served" in comparison.services
    if comparison.only_closes:
        said = f"Against {title}, the plan only closes centers, and {loses} of the {whole} "
        said += "get a longer trip" + " or lose their service" * has_service + "."
    elif has_service:
        said = (
            f"Against {title}, {gains} of the {whole} gain, by a shorter trip or by being served "
            f"at all, and {loses} lose."
        )
    else:
        said = (
            f"Against {title}, {gains} of the {whole} get a shorter trip and {loses} a longer one."
        )
    before, after = comparison.mean_trips[0]
    if not np.isnan(before) and (after >= before or not comparison.only_closes):
        is_partial = comparison.cutoff is None and not comparison.is_served.all()
        said += " For those whom both plans serve, the" if is_partial else " The"
        said += f" mean trip goes from {_trips(comparison, 0)}."
    yield said


def _services(comparison: Comparison) -> Iterator[str]:
    result = comparison.result
    for name, figures in comparison.services.items():
        gains, loses = map(_percent, figures[0, 2:])
        said = f"{gains.capitalize()} are newly {name}, and {loses} are no longer {name}."
        change = figures[1:, 2] - figures[1:, 3]
        for sign, verb in ((1, "rises"), (-1, "falls")) if len(change) > 1 else ():
            if (sign * change).max() > 0:
                group = int((sign * change).argmax())
                before, after = map(_percent, figures[1 + group, :2])
                label = wording.group_label(result, group)
                said += f" The share {name} {verb} most in {label}, from {before} to {after}."
        yield said


def _groups(comparison: Comparison) -> Iterator[str]:
    """A mean of those who keep their service is no gain for a group that loses service."""
    means, shares = comparison.mean_trips[1:], comparison.gains_and_losses[1:]
    change = np.nan_to_num(means[:, 1] - means[:, 0])
    served = comparison.services.get("served") if comparison.cutoff is None else None
    for side, (sign, verb) in enumerate([(-1, "gains"), (1, "loses")] * (len(change) > 1)):
        sizes = sign * change * (shares[:, side] > 0)
        if served is not None:
            sizes *= served[1:, 3 - side] == 0
        if sizes.max() > 0:
            name = wording.group_label(comparison.result, group := int(sizes.argmax()))
            most = "most" if served is None else "most among those whom both plans serve"
            yield f"{name} {verb} {most}: its mean trip goes from {_trips(comparison, 1 + group)}."


def _conventions(comparison: Comparison) -> Iterator[str]:
    result = comparison.result
    if comparison.cutoff is not None:
        cutoff = wording.threshold(result, comparison.cutoff)
        yield f"Here a trip that is longer than {cutoff}, or impossible, counts as {cutoff}."
    if share := comparison.reassigned_share:
        yield (
            f"{_percent(share).capitalize()} of the {wording.people(result)} get room at a center "
            f"that {comparison.title} has too, but does not send them to. That is no effect of "
            "closing centers, so it does not count as a gain."
        )
    if (is_limited := comparison.has_capacities_before) not in (None, result.usage is not None):
        yield (
            f"In {'this plan' if is_limited else comparison.title} everyone goes to the nearest "
            "center, with no regard for capacity. Some of the changes may come from that alone."
        )


def _trips(comparison: Comparison, row: int) -> str:
    return " to ".join(wording.length(comparison.result, x) for x in comparison.mean_trips[row])


def _percent(share: float) -> str:
    """Only nobody is 0.0%, and only everyone 100.0%."""
    if 0 < share < 1e-3:
        return "under 0.1%"
    return f"{share if share > 1 - wording.ROUNDING_ERROR else min(share, 0.999):.1%}"
