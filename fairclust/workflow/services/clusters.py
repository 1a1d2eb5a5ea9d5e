"""A client of the right Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, default_client

from fairclust.base.errors import InputError
from fairclust.storage.places import redact
from fairclust.workflow.services.protection import dask_security
from fairclust.workflow.services.temporary import temporary_key


def callers_client() -> Client | None:
    """The process's own client, as a notebook has."""
    try:
        client: Client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


def address_of(client: Client) -> str:
    assert client.scheduler is not None
    return str(client.scheduler.address)


@contextmanager
def connected(address: str, **settings: Any) -> Iterator[Client]:
    """A client of its own, which never takes the place of the caller's."""
    if key := temporary_key(address):
        settings["security"] = dask_security(key)
    try:
        client = Client(address, set_as_default=False, **settings)
    except ValueError as error:
        raise InputError(redact(f"--scheduler: {address} is not an address ({error}).")) from None
    except (OSError, RuntimeError, TypeError) as error:
        raise OSError(
            redact(
                f"The Dask scheduler at {address} does not answer ({error}). Start it, or check "
                "the address and the TLS settings. For `fairclust up`, paste the line that it "
                "printed."
            )
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=2)
