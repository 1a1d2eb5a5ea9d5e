"""S3 clients that ask the cloud's metadata address only if they are told to.

botocore's own switch is an environment variable, which would hold for the caller's clients too.
"""

import os
from typing import Any

import fsspec.config
from aiobotocore.session import AioSession


def client_options() -> dict[str, Any]:
    """What s3fs needs, unless the user has given it a session in fsspec's settings."""
    settings = fsspec.config.conf.get("s3", {}) | fsspec.config.conf.get("s3a", {})
    return {} if settings.get("session") else {"session": _Session(settings.get("profile"))}


class _Session(AioSession):  # type: ignore[misc]
    def __init__(self, profile: str | None) -> None:
        super().__init__(profile=profile)
        self._named_profile = profile
        self._may_look_up = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "false"
        if not self._may_look_up:
            # This holds for the keys, for a profile's `credential_source` and for the region.
            self.set_config_variable("metadata_service_num_attempts", 0)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own, from its own environment, so no key travels."""
        return _Session, (self._named_profile,)

    def __repr__(self) -> str:
        """fsspec shares a client among callers whose options print alike."""
        return f"fairclust.Session({self._named_profile!r}, {self._may_look_up})"
