"""HTTP as lines of text, so that it is logged and simulated like every other link.

A request is `POST /path {json}`, and its reply is the status and the body: `200 {json}`.
The key is added here, below the link, so that no log or transcript can hold it.
"""

import http.client
import os
import ssl
from pathlib import Path
from urllib.parse import quote, urlsplit

from cryocal_drivers.line import HttpAccess, MessagePort, NotSetUp

_LONGEST_BODY_BYTES = 4_000_000


class HttpPort(MessagePort):
    """Each request has a connection of its own. No proxy is used and no redirect is followed."""

    def __init__(self, address: str, access: HttpAccess) -> None:
        super().__init__()
        self._address = address
        self._access = access

    def exchange(self, message: str, timeout_s: float) -> bytes:
        method, path, *body = message.split(" ", 2)
        key = _read_key(self._access)
        connection = self._connect(timeout_s)
        try:
            target = urlsplit(self._address).path.rstrip("/") + path + (f"?key={quote(key, safe='')}" if key else "")
            connection.request(method, target, "".join(body) or None, {"Content-Type": "application/json"})
            response = connection.getresponse()
            text = response.read(_LONGEST_BODY_BYTES).decode("utf-8", "replace")
        except ssl.SSLCertVerificationError:
            raise NotSetUp("Its certificate is not trusted. Save it, and name that file as `certificate`.") from None
        except (http.client.HTTPException, ValueError) as error:  # its text may quote the request
            raise OSError(f"no HTTP reply: {type(error).__name__}") from None
        finally:
            connection.close()
        for secret in (key, quote(key, safe="")) if key else ():  # an error page may quote the request too
            text = text.replace(secret, "(the key)")
        return f"{response.status} {' '.join(text.split())}".encode("ascii", "replace")

    def _connect(self, timeout_s: float) -> http.client.HTTPConnection:
        url = urlsplit(self._address)
        if url.scheme.lower() == "http":
            return http.client.HTTPConnection(url.netloc, timeout=timeout_s)
        certificate = self._access.certificate
        try:
            context = ssl.create_default_context(cafile=Path(certificate).expanduser() if certificate else None)
        except OSError:
            raise NotSetUp(f"Its certificate {certificate} cannot be read. Give a file in PEM format.") from None
        if certificate:  # a fridge signs its own certificate, which need not name the host
            context.check_hostname = False
            context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        return http.client.HTTPSConnection(url.netloc, timeout=timeout_s, context=context)


def _read_key(access: HttpAccess) -> str:
    if access.key_file is not None:
        try:
            key = Path(access.key_file).expanduser().read_text("utf-8-sig").strip()
        except (OSError, ValueError):
            raise NotSetUp(f"Its key file {access.key_file} cannot be read as text. Check the path.") from None
        if not key:
            raise NotSetUp(f"Its key file {access.key_file} is empty. Put the key in it.")
        return key
    if access.key_variable is None:
        return ""
    if not (key := os.environ.get(access.key_variable, "").strip()):
        raise NotSetUp(f"The environment variable {access.key_variable} is not set. Put the key in it.")
    return key
