"""What the files for several machines say. No container is run."""

import pytest
import yaml

from fairclust.workflow.services.processes import WORKER_PROFILER
from tests.workflow.processes import ROOT

SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]


def test_one_service_builds_the_image_and_none_pulls_it():
    assert {service["image"] for service in SERVICES.values()} == {"fairclust"}
    assert [name for name, service in SERVICES.items() if "build" in service] == ["prefect"]
    assert {service["pull_policy"] for service in SERVICES.values()} == {"build", "never"}


@pytest.mark.parametrize("name", ["prefect-worker", "worker"])
def test_the_storages_keys_are_passed_on_from_the_host(name):
    settings = SERVICES[name]["environment"]
    for key in "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "ENDPOINT_URL":
        assert settings[f"AWS_{key}"] is None
    assert settings["AWS_EC2_METADATA_DISABLED"].endswith(":-true}")
    assert "PREFECT_API_URL" in settings


def test_prefect_answers_no_other_origin_than_its_own():
    settings = SERVICES["prefect"]["environment"]
    assert settings["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] == "http://127.0.0.1:4200"


def test_the_operator_finds_both_ports_of_the_scheduler():
    scheduler = yaml.safe_load((ROOT / "deploy/dask-cluster.yaml").read_text())["spec"]["scheduler"]
    (container,) = scheduler["spec"]["containers"]
    opened = {port["name"]: port["containerPort"] for port in container["ports"]}
    served = {port["name"]: opened[port["targetPort"]] for port in scheduler["service"]["ports"]}
    assert served == {"tcp-comm": 8786, "http-dashboard": 8787}


def test_the_images_workers_run_without_the_profiler():
    assert f"{WORKER_PROFILER}=False" in (ROOT / "deploy/Dockerfile").read_text()
