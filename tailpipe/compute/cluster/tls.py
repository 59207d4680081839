"""Create, write and read TLS keys, which restrict access because a Dask scheduler runs any code it is sent."""

import os
from pathlib import Path

from distributed import Security

from tailpipe.errors import InputError
from tailpipe.settings.extras import install_command

CERT, KEY = "cert.pem", "key.pem"


def temporary_keys() -> Security:
    """Make a self-signed certificate and its key, in memory."""
    try:
        return Security.temporary()
    except ImportError:
        raise InputError(f"TLS keys need the cryptography package; install it with: {install_command('hpc')}") from None


def write_keys(keys: Security, folder: Path) -> None:
    """Write a certificate and its key to `folder`, readable by their owner alone. Raise OSError if either exists."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    pem = keys.get_tls_config_for_role("worker")
    for name, content in ((CERT, pem["cert"]), (KEY, pem["key"])):
        with open(folder / name, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(content)


def read_keys(ca_file: str | None, cert: str, key: str | None) -> Security:
    """Load a client's TLS files, and raise InputError if they are missing or do not match each other."""
    for path in filter(None, [ca_file, cert, key]):
        if not Path(path).is_file():
            raise InputError(f"there is no TLS file {path}; check the path")
    keys = Security(require_encryption=True, tls_ca_file=ca_file, tls_client_cert=cert, tls_client_key=key)
    try:
        keys.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"cannot use the TLS files ({error.strerror}); give certificates in PEM, and the key that matches {cert}"
        ) from None
    return keys
