"""The tokens file: who may call the API. It holds only hashes, so reading it lets nobody in."""

from __future__ import annotations

import fcntl
import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, Optional

import msgspec
from msgspec import Meta, Struct

from ryu_mood_app.model.requests import FieldError, parse_field
from ryu_mood_app.model.terminal import printable
from ryu_mood_app.model.text import decode_text, parse_name, shown
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.uplink_parse import Address, parse_address

VERSIONS = (1, 2)  # 2 only where a token has `receive` or `expires`, which older releases cannot honour
MAX_FILE_BYTES = 16 * 2**20

Role = Literal["admin", "read-only", "user"]
_Count = Annotated[int, Meta(ge=0)]
_BYTE = re.compile(r" \(byte (\d+)\)$")


class TokensError(Exception):
    """The file cannot be used. The message names it and the cause."""


class Token(Struct, forbid_unknown_fields=True, omit_defaults=True):
    name: str
    role: Role
    sha256: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    created: str
    # Only for the role `user`:
    user: Optional[str] = None
    addresses: list[str] = []
    max_demands: Optional[_Count] = None
    max_rate_bps: Optional[_Count] = None
    receive: bool = False  # it may also ask for traffic to its addresses
    # For every role:
    expires: Optional[str] = None  # RFC 3339

    def expired(self, now: float) -> bool:
        return self.expires is not None and parse_time(self.expires) <= now


class _Version(Struct):
    version: int


class _File(_Version, forbid_unknown_fields=True):
    tokens: list[msgspec.Raw]


def new_secret() -> str:
    return "mood_" + secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash would add nothing but a cost to every request.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def format_address(address: Address) -> str:
    return address.hex(":") if isinstance(address, bytes) else str(address)


def load(path: Path) -> list[Token]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"it is over {MAX_FILE_BYTES // 2**20} MiB")
        if not data:
            raise ValueError("it is empty; `moodctl token add` makes a token")
        return _parse(decode_text(data).encode())
    except FileNotFoundError:
        mend = f"make it with `moodctl token add NAME --role admin --file {path}`"
        raise TokensError(f"the tokens file {path} does not exist; {mend}") from None
    except OSError as error:
        raise TokensError(f"cannot read the tokens file {path}: {error.strerror}") from None
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise TokensError(f"cannot use the tokens file {path}: {error}") from None


def _parse(data: bytes) -> list[Token]:
    """Raises `ValueError`, which starts with the line."""
    start = 0  # of the part being read
    try:
        if (version := msgspec.json.decode(data, type=_Version).version) not in VERSIONS:
            raise FieldError("version", f"it has version {version}, and this release reads versions 1 and 2")
        tokens, taken, end = [], set(), 0
        for text in map(bytes, msgspec.json.decode(data, type=_File).tokens):
            start = data.index(text, end)
            end = start + len(text)
            token = _checked(msgspec.json.decode(text, type=Token))
            for key in (("name", token.name), ("sha256", token.sha256)):
                if key in taken:
                    raise FieldError(key[0], "two tokens have the same name or hash")
                taken.add(key)
            tokens.append(token)
    except (ValueError, msgspec.DecodeError) as error:
        line = data.count(b"\n", 0, _offset(error, data, start)) + 1
        raise ValueError(f"line {line}: {printable(_BYTE.sub('', str(error))[:300])}") from None
    return tokens


def _offset(error: Exception, data: bytes, start: int) -> int:
    """Where the fault is: msgspec gives a byte for bad syntax, and a field's name for a bad value."""
    message = str(error)
    if byte := _BYTE.search(message):
        return start + int(byte[1])
    if "truncated" in message:
        return len(data.rstrip())
    named = re.search(r"(?:unknown field `|at `\$\.)(\w+)", message)
    field = error.field if isinstance(error, FieldError) else named[1] if named else None
    key = re.compile(b'"%b"\\s*:' % field.encode()).search(data, start) if field else None
    return key.start() if key else start


def _checked(token: Token) -> Token:
    token.name = parse_field("name", parse_name, token.name)
    token.user = None if token.user is None else parse_field("user", parse_name, token.user)
    quota = token.max_demands is not None or token.max_rate_bps is not None
    if token.role == "user" and not token.user:
        raise FieldError("role", f"token {shown(token.name)} has the role user and names no user")
    if token.role != "user" and (token.user or token.addresses or quota or token.receive):
        raise FieldError("role", f"token {shown(token.name)} has a user's limits and the role {token.role}")
    for address in token.addresses:
        parse_field("addresses", parse_address, address)
    if token.expires is not None:
        parse_field("expires", parse_time, token.expires)
    return token


@contextmanager
def editing(path: Path, *, create: bool) -> Iterator[list[Token]]:
    """The file's tokens, saved in one step when the block ends. Two editors take turns."""
    path = path.resolve()
    try:
        if not (create or path.exists()):
            raise TokensError(f"the tokens file {path} does not exist")
        if path.exists() and not path.is_file():  # a device looks like an empty file, and would be replaced
            raise TokensError(f"cannot write the tokens file {path}: it is not an ordinary file")
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            # `touch` and `mktemp` leave an empty file, in which there is nothing to lose.
            tokens = load(path) if path.exists() and path.stat().st_size else []
            yield tokens
            version = 2 if any(token.receive or token.expires for token in tokens) else 1
            _replace(
                path, msgspec.json.format(msgspec.json.encode({"version": version, "tokens": tokens})) + b"\n"
            )
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise TokensError(f"cannot write the tokens file {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            if path.exists():
                _keep_access(path, descriptor)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    except BaseException:
        os.unlink(draft)
        raise


def _keep_access(path: Path, descriptor: int) -> None:
    """Whoever edits the file, the controller's account must still read it, or every token is refused."""
    old, new = path.stat(), os.fstat(descriptor)
    os.fchmod(descriptor, old.st_mode & 0o777)
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.fchown(descriptor, old.st_uid, old.st_gid)
        except PermissionError:
            cause = "this account cannot keep its owner and group; run the command with sudo"
            raise TokensError(f"cannot write the tokens file {path}: {cause}") from None
