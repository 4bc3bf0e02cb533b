"""The broker's address and credentials. This is the only module that holds a password."""

import re
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from mixsplit.errors import ExecutionError, SettingsError

CONNECT_SECONDS = 3.0
TRANSFER_SECONDS = 30.0
_PROBE_SECONDS = 4.0
_FORM = "redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], or rediss://... for TLS"
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_TLS_CHOICES = {"ssl_cert_reqs": ("required", "none"), "ssl_check_hostname": ("true", "false")}


@dataclass(frozen=True)
class Broker:
    """A Redis server. ``tls`` holds the URL's ``ssl_*`` options, and is None without TLS."""

    host: str
    port: int
    database: int
    tls: dict[str, str] | None
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read a URL. No error quotes it: in a mistyped URL, any part may be the password."""
        # All before the last @ is credentials, so that a password may hold / ? # and @ as they are.
        parts = re.fullmatch(r"(rediss?)://(?:(.*)@)?([^@]*)", url.strip(), re.IGNORECASE)
        try:
            address = urlsplit(f"//{parts[3]}") if parts else None
            if not (parts and address and address.hostname and not address.fragment):
                raise ValueError
            address.hostname.encode("idna")
            port, database = address.port, int(address.path.removeprefix("/") or 0)
            options = dict(parse_qsl(address.query, strict_parsing=True))
        except ValueError:
            raise SettingsError(f"broker: the URL must have the form {_FORM}") from None
        secure = parts[1].lower() == "rediss"
        if options and not secure:
            raise SettingsError("broker: only a rediss:// URL takes options")
        credentials = parts[2] or ""
        user, password = credentials.split(":", 1) if ":" in credentials else ("", credentials)
        return cls(
            address.hostname,
            6379 if port is None else port,
            database,
            _checked_tls(options) if secure else None,
            unquote(user) or None,
            unquote(password) or None,
        )

    def __str__(self) -> str:
        """Return the URL without its credentials and options."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'redis' if self.tls is None else 'rediss'}://{host}:{self.port}/{self.database}"

    def template(self, with_password: bool = False) -> str:
        """Return the URL for a suggested command, with placeholders for its credentials."""
        credentials = f"{'USER' if self.user else ''}:PASSWORD@" if self.password or with_password else ""
        url = str(self).replace("://", f"://{credentials}")
        return f"'{url}?{urlencode(self.tls, safe='/')}'" if self.tls else url

    def tls_options(self) -> dict[str, Any]:
        """Return redis-py's ``ssl_*`` arguments. The certificate and its name are verified by default."""
        if self.tls is None:
            return {}
        options = {"ssl_cert_reqs": "required", **self.tls}
        by_name = options["ssl_cert_reqs"] == "required" and options.get("ssl_check_hostname") != "false"
        return {**options, "ssl_check_hostname": by_name}

    def client(self, timeout: float = TRANSFER_SECONDS) -> redis.Redis:
        """Return a client that connects on first use, and leaves retries to its caller."""
        return redis.Redis(
            self.host,
            self.port,
            self.database,
            username=self.user,
            password=self.password,
            socket_timeout=timeout,
            socket_connect_timeout=CONNECT_SECONDS,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
            ssl=self.tls is not None,
            **self.tls_options(),
        )

    def probe(self) -> None:
        """Raise ExecutionError, within a few seconds, unless the server answers and lets us in."""
        ending: list[Exception | None] = []

        def ping() -> None:
            try:
                with self.client(CONNECT_SECONDS) as client:
                    client.ping()
                ending.append(None)
            except Exception as error:
                ending.append(error)

        # Looking up a host name obeys no socket timeout, so the wait is bounded from outside.
        thread = threading.Thread(target=ping, daemon=True)
        thread.start()
        thread.join(_PROBE_SECONDS)
        error = ending[0] if ending else TimeoutError("no answer")
        if error:
            raise self.failure(error) from None

    def cause(self, error: BaseException) -> str:
        """Return an error's text without the password, which a server may quote back."""
        return self.masked(str(error)).strip().rstrip(".") or type(error).__name__

    def masked(self, text: str) -> str:
        """Return a text without the password."""
        return text.replace(self.password, "***") if self.password else text

    def failure(self, error: BaseException) -> ExecutionError:
        """Return the error for a failed command, with what would mend it."""
        if isinstance(error, redis.AuthenticationError):
            if "without any password configured" in str(error):
                return ExecutionError(f"the broker at {self} has no password; use --broker {self}")
            problem = "refused the password" if self.password else "needs a password"
            mend = f"export MIXSPLIT_BROKER={self.template(with_password=True)}"
            return ExecutionError(f"the broker at {self} {problem}; give the right one with `{mend}`")
        if isinstance(error, redis.ResponseError):
            return ExecutionError(f"the broker at {self} refused a command: {self.cause(error)}")
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            trusting = replace(self, tls={**(self.tls or {}), "ssl_ca_certs": "CA.pem"})
            mend = (
                f"use the host name on its certificate, and its authority: `--broker {trusting.template()}`"
            )
        else:
            port = f"--port {self.port}" if self.tls is None else f"--tls-port {self.port} ..."
            mend = f"check the URL (rediss:// if it speaks TLS), or start it with `redis-server {port}`"
        return ExecutionError(f"cannot reach the broker at {self} ({self.cause(error)}); {mend}")


def is_full(error: BaseException) -> bool:
    """Tell whether Redis refused a command for lack of memory."""
    return isinstance(error, redis.ResponseError) and "maxmemory" in str(error)


def _checked_tls(options: dict[str, str]) -> dict[str, str]:
    checked = {}
    for name, value in options.items():
        if name in _TLS_FILES:
            if not Path(value).is_file():
                raise SettingsError(f"broker: the file that {name} names does not exist")
            checked[name] = value
        elif name in _TLS_CHOICES:
            checked[name] = value.lower().removeprefix("cert_")
            if checked[name] not in _TLS_CHOICES[name]:
                raise SettingsError(f"broker: {name} must be {' or '.join(_TLS_CHOICES[name])}")
        else:
            raise SettingsError(f"broker: the URL's options are {', '.join([*_TLS_FILES, *_TLS_CHOICES])}")
    return checked
