"""Logs in when etcd asks for it, so that its authentication can go on and off under running nodes."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.text import decode_text
from ryu_mood_app.store.etcd.errors import EtcdError, MemberError
from ryu_mood_app.store.etcd.member import EtcdMember, Json

_WANTS_A_TOKEN = re.compile("invalid auth token|auth store is old|user name is empty")


class Login:
    """Several threads may use it at once. At worst, each of them logs in."""

    def __init__(self, settings: Settings) -> None:
        self._user, self._path = settings.etcd_user, settings.etcd_password_file
        if bool(self._user) != bool(self._path):
            raise StartupError("etcd_user and etcd_password_file go together; set both or neither")
        self._password = _read_password(self._path) if self._path else ""
        self._token = ""

    def headers(self) -> dict[str, str]:
        return {"Authorization": self._token} if self._token else {}

    def post(self, member: EtcdMember, path: str, body: Json, timeout: float) -> Json:
        """As `EtcdMember.post`. After a login it raises `MemberError`, so that the request is sent again."""
        token = self._token
        try:
            return member.post(path, body, self.headers(), timeout)
        except EtcdError as error:
            if not _WANTS_A_TOKEN.search(str(error)):
                raise
        if self._token == token:  # or another thread has logged in meanwhile
            self._token = self._log_in(member, timeout)
        raise MemberError("the login has expired")

    def _log_in(self, member: EtcdMember, timeout: float) -> str:
        """Returns the token, which is empty if etcd wants none."""
        if not self._path:
            raise EtcdError("etcd wants a login: set etcd_user and etcd_password_file")
        # The password may have been changed. If the file has gone, the last one may still do.
        with contextlib.suppress(StartupError):
            self._password = _read_password(self._path)
        credentials = {"name": self._user, "password": self._password}
        try:
            return str(member.post("auth/authenticate", credentials, {}, timeout)["token"])
        except EtcdError as error:
            if "authentication is not enabled" in str(error):
                return ""
            if "authentication failed" in str(error):
                raise EtcdError(f"{error}; check etcd_user and etcd_password_file") from None
            raise


def _read_password(path: Path) -> str:
    try:
        password = decode_text(path.read_bytes()).strip()
        if not password:
            raise ValueError("it is empty")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StartupError(f"cannot read etcd_password_file {path}: {cause}") from None
    return password
