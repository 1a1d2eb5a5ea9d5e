"""Work is counted, not timed, so that a run can be repeated. It is counted in pairs of a sweep."""

WORK_UNIT = 4e9  # pairs, in which amounts of work are given: about a second of one fast core
SHARE_WORK = 30  # of one cut at one site, besides the pairs
DISTANCE_WORK = 20  # to work one out, and its cost
GATHER_WORK = 10  # for a value from anywhere in memory
_CALL_WORK, _SETUP_PIVOTS = 3e6, 15  # of a call of HiGHS
_PIVOT_WORK, _ENTRY_WORK = 4e4, 10  # of a pivot, and for each entry of the matrix


def solve_work(num_entries: int, num_pivots: int) -> float:
    return _CALL_WORK + (_SETUP_PIVOTS + num_pivots) * (_PIVOT_WORK + _ENTRY_WORK * num_entries)
