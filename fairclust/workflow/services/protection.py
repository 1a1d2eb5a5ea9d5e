"""What keeps other accounts and web pages out of our servers. Both can reach loopback."""

import os
import secrets
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security

# Dask's HTTP ports cannot be shut, and ask for no key. Their usual pages show logs and tasks.
NO_DASK_PAGES = {
    f"DASK_DISTRIBUTED__{role}__HTTP__ROUTES": "[]" for role in ("SCHEDULER", "WORKER")
}
_ROLES = ("scheduler", "worker", "client")


def new_password() -> str:
    return f"fairclust:{secrets.token_hex(16)}"


def prefect_server_settings(api_url: str, password: str) -> dict[str, str]:
    return {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": api_url.removesuffix("/api"),
        "PREFECT_SERVER_UI_API_URL": "/api",  # the page's own origin, also through a tunnel
    }


def write_dask_key(file: Path) -> None:
    """A new key with its certificate, which is its own authority and serves every role."""
    from distributed import Security

    made = Security.temporary()
    file.unlink(missing_ok=True)
    with open(file, "x", opener=owner_only) as stream:
        stream.write(made.tls_client_key + made.tls_client_cert)


def dask_security(key: Path) -> "Security":
    """It takes the place of any certificates that Dask's own settings name."""
    from distributed import Security

    files = {f"tls_{role}_{part}": str(key) for role in _ROLES for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(key), **files)


def dask_key_settings(key: Path, *roles: str) -> dict[str, str]:
    """The environment in which Dask uses the key for these roles."""
    names = ["CA_FILE", *(f"{role.upper()}__{part}" for role in roles for part in ("CERT", "KEY"))]
    return {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(key) for name in names}


def owner_only(path: str, flags: int) -> int:
    """An opener for `open`: only its owner can read a file that it creates."""
    return os.open(path, flags, 0o600)
