"""L-BFGS for a smooth convex function whose first few variables may not be negative.

SciPy's spends longer on a step over many variables than the function does, and in BLAS, whose idle
threads spin and whose sums depend on their number.
"""

from collections.abc import Callable

import numpy as np

from fairclust.base.arrays import Floats, Floats32
from fairclust.base.clock import Clock
from fairclust.base.jit import dot, kernel

Function = Callable[[Floats], tuple[float, Floats]]  # the value and the gradient

_DECREASE, _FLATTENING = 1e-4, 0.9  # of the weak Wolfe conditions
_MOST_TRIALS = 25  # along one direction
_LEAST_PROGRESS, _PATIENCE = 1e-10, 5  # it ends after so many steps in a row gain less


def minimise(
    function: Function, x: Floats, num_bounded: int, iterations: int, memory: int, clock: Clock
) -> Floats:
    """The last point. Memory is 8 bytes × variables × `memory`."""
    steps, changes = (np.empty((memory, len(x)), np.float32) for _ in range(2))
    curvatures, scale, count, num_idle = np.empty(memory), 1.0, 0, 0
    value, gradient = function(x)
    for _ in range(iterations):
        if clock.is_out or num_idle >= _PATIENCE:
            break
        is_zero = x[:num_bounded] <= 0
        held = np.flatnonzero(is_zero & (gradient[:num_bounded] > 0))
        direction = -gradient
        direction[held] = 0
        _bend(direction, steps, changes, curvatures, count, scale)
        direction[held] = direction[np.flatnonzero(is_zero & (direction[:num_bounded] < 0))] = 0
        found = _line_search(function, x, value, gradient, direction, num_bounded)
        if found is None:
            if not count:
                break
            count, scale = 0, 1.0  # what it remembers misleads it
            continue
        num_idle = num_idle + 1 if value - found[1] <= _LEAST_PROGRESS else 0
        step, change = found[0] - x, found[2] - gradient
        change[held] = 0
        x, value, gradient = found
        if (curvature := dot(step, change)) > 0:
            at, count, scale = count % memory, count + 1, curvature / dot(change, change)
            steps[at], changes[at], curvatures[at] = step, change, curvature
    return x


def _line_search(
    function: Function,
    x: Floats,
    value: float,
    gradient: Floats,
    direction: Floats,
    num_bounded: int,
) -> tuple[Floats, float, Floats] | None:
    """A lower point with its value and gradient, along the direction as the bounds bend it."""
    found, low, high, length = None, 0.0, np.inf, 1.0
    for _ in range(_MOST_TRIALS if dot(gradient, direction) < 0 else 0):
        trial = x + length * direction
        trial[:num_bounded] = trial[:num_bounded].clip(0)
        (trial_value, trial_gradient), step = function(trial), trial - x
        slope = dot(gradient, step)
        if slope < 0 and trial_value <= value + _DECREASE * slope:
            found, low = (trial, trial_value, trial_gradient), length
            if high < np.inf or dot(trial_gradient, step) >= _FLATTENING * slope:
                break
            length *= 4
        elif low:
            break
        else:  # to the lowest point of a parabola, within reason
            excess, high = trial_value - value - slope, length
            length *= min(max(-slope / (2 * excess), 0.05), 0.5) if excess > 0 else 0.1
    return found


@kernel
def _bend(
    direction: Floats,
    steps: Floats32,
    changes: Floats32,
    curvatures: Floats,
    count: int,
    scale: float,
) -> None:
    """Multiply by the estimate of the inverse Hessian, from the latest of `count` steps."""
    memory = len(curvatures)
    shares, first = np.empty(memory), max(count - memory, 0)
    for number in range(count - 1, first - 1, -1):
        at = number % memory
        share = shares[at] = dot(steps[at], direction) / curvatures[at]
        for i in range(len(direction)):
            direction[i] -= share * changes[at, i]
    for i in range(len(direction)):
        direction[i] *= scale
    for number in range(first, count):
        at = number % memory
        share = shares[at] - dot(changes[at], direction) / curvatures[at]
        for i in range(len(direction)):
            direction[i] += share * steps[at, i]
