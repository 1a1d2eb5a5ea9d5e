"""What a second worker gains, and the largest map."""

from benchmarks.cases import GLOBE, Cases
from benchmarks.measuring import fairclust

_BLOCK_GROUPS = 242_335


def workers(cases: Cases) -> None:
    """`seconds` leaves out the start of the servers."""
    cities = cases.table("us_cities.csv", f"{GLOBE} --weight population --group division")
    for name, words, flags in (
        ("regions", cases.scattered(4 * _BLOCK_GROUPS), "--k 8000 --gap 0.005"),
        ("shards", cases.generated(400_000, 6, 7), "--k 10 --gap 0.015"),
        ("proof", cities, "--k 12 --method exact"),
    ):
        one, two = (
            fairclust(f"{name} on {n}", words, f"{flags} --workers {n}", "run")[1].seconds
            for n in (1, 2)
        )
        print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times")


def millions(cases: Cases) -> None:
    """About as many points as the United States has census blocks."""
    words = cases.scattered(33 * _BLOCK_GROUPS)
    fairclust("8 million scattered", words, "--k 20000 --gap 0.01", "run", verifies=True)
