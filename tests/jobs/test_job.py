from pathlib import Path

from fairclust.jobs.job import Job
from fairclust.jobs.starting import earlier_plan
from fairclust.model.request import Request
from fairclust.storage.places import StoragePath
from tests.support import TINY


def test_the_last_plan_is_found_among_dated_folders_and_matched_by_id(cli):
    out = "r/{date}/{run_id}"
    Path("p.csv").write_text(TINY)
    request = Request(points="p.csv", id="id", k=2, out=out, start_from=out)
    assert Job.of(request).last([]) is None
    for centers in "00,06", "02,04":
        cli(f"evaluate p.csv --id id --centers {centers} --out {out}")
    cli("evaluate p.csv --id id --centers 01 --out r/other/plan")

    Path("p.csv").write_text("id,x\n07,1\n04,10\n")
    job = Job.of(request)
    earlier = earlier_plan(job.last([]).result, "", job.read(StoragePath.of("work")))
    assert earlier.sites.tolist() == [-1, 1]
