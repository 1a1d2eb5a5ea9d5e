"""spopt with HiGHS on a stored matrix, as a process of its own so that it can be stopped."""

import sys
import time

import numpy as np
import pulp
from spopt.locate import MCLP, PCenter

if __name__ == "__main__":
    given, start = np.load(sys.argv[1]), time.perf_counter()
    matrix, weights, k = given["matrix"], given["weights"], int(given["k"])
    if len(weights):
        model = MCLP.from_cost_matrix(matrix, weights, float(given["radius"]), k)
    else:
        model = PCenter.from_cost_matrix(matrix, k)
    model.solve(pulp.HiGHS(msg=False), results=False)
    print(f"{model.problem.objective.value():,.0f} in {time.perf_counter() - start:.1f} s")
