"""S3 clients that ask the cloud's metadata address only if they are told to.

botocore's one switch is an environment variable, which would hold for the caller's clients too.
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

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own, from its own environment, so no key travels."""
        return _Session, (self._named_profile,)

    def __repr__(self) -> str:
        """fsspec shares a client among callers whose options print alike."""
        return f"fairclust.Session({self._named_profile!r}, {self._may_look_up})"

    def _resolve_defaults_mode(self, *arguments: Any) -> Any:
        mode = super()._resolve_defaults_mode(*arguments)
        if mode == "auto" and not self._may_look_up:
            return "standard"  # `auto` asks the address for the region, and falls back to this
        return mode

    def _create_credential_resolver(self) -> Any:
        resolver = super()._create_credential_resolver()
        if not self._may_look_up:
            # Emptied, not removed: a profile's `credential_source` holds the same provider.
            resolver.get_provider("iam-role").load = _no_credentials
        return resolver


async def _no_credentials() -> None:
    return None
