"""Where a backup's files are: a folder, or a prefix in an S3 bucket. Files go whole."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from truespan.errors import FailedPrecondition, InvalidArgument, Unimplemented
from truespan.runtime.record import sync_folder

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)(?:://|::)")
_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{1,254}")


class Location(Protocol):
    def child(self, name: str) -> "Location": ...

    def sizes(self) -> dict[str, int | None]:
        """Each entry by name. A folder has no size. A location that does not exist is empty."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, content: bytes, exclusive: bool = False) -> None:
        """Durable once it returns. If `exclusive`, a file that exists is a FileExistsError."""

    def remove(self, name: str) -> None:
        """It need not exist."""

    def remove_if_empty(self) -> None: ...


def open_location(text: str) -> Location:
    if not text:
        raise InvalidArgument("the location is empty; give a folder or s3://BUCKET/PATH")
    if not (match := _SCHEME.match(text)):
        return Folder(Path(text))
    scheme, rest = match[1].lower(), text[match.end() :]
    if scheme == "s3":
        return Bucket.at(rest)
    if scheme == "file" and rest.startswith("/"):
        return Folder(Path(rest))
    raise Unimplemented(
        f"{match[0]} locations are not supported; give a folder or s3://BUCKET/PATH"
    )


class Folder:
    """Not fsspec's local file system, which never syncs."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __str__(self) -> str:
        return str(self._path)

    def child(self, name: str) -> "Folder":
        return Folder(self._path / name)

    def sizes(self) -> dict[str, int | None]:
        sizes: dict[str, int | None] = {}
        with contextlib.suppress(FileNotFoundError), os.scandir(self._path) as entries:
            for entry in entries:
                with contextlib.suppress(FileNotFoundError):
                    sizes[entry.name] = None if entry.is_dir() else entry.stat().st_size
        sizes.pop("lost+found", None)  # The root of a new volume counts as empty.
        return sizes

    def read(self, name: str) -> bytes:
        return (self._path / name).read_bytes()

    def write(self, name: str, content: bytes, exclusive: bool = False) -> None:
        _make_folder(self._path)
        path = self._path / name
        # Only its owner and group may read it: it holds the whole database.
        flags = os.O_WRONLY | os.O_CREAT | (os.O_EXCL if exclusive else os.O_TRUNC)
        descriptor = os.open(path, flags, 0o660)
        try:
            with open(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
        except OSError as error:
            path.unlink()
            raise OSError(error.errno, error.strerror, str(path)) from None
        sync_folder(self._path)

    def remove(self, name: str) -> None:
        (self._path / name).unlink(missing_ok=True)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self._path.rmdir()


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


class Bucket:
    """It uses only those of fsspec's calls that take a name as it is, and not as a pattern."""

    def __init__(self, files: Any, path: str) -> None:
        self._files = files
        self._path = path

    @classmethod
    def at(cls, path: str) -> "Bucket":
        if not _BUCKET.fullmatch(path.partition("/")[0]) or "?" in path:
            # Not echoed, in case it holds a secret.
            raise InvalidArgument(
                "an S3 location is s3://BUCKET/PATH; the endpoint and the credentials go in "
                "AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        # With no credentials the library would ask a link-local address for some, unbidden.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        import fsspec  # type: ignore[import-untyped]

        files = fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True)
        return cls(files, path.rstrip("/"))

    def __str__(self) -> str:
        return f"s3://{self._path}"

    def child(self, name: str) -> "Bucket":
        return Bucket(self._files, f"{self._path}/{name}")

    def sizes(self) -> dict[str, int | None]:
        with self._explained():
            try:
                entries = self._files.ls(self._path, detail=True)
            except FileNotFoundError:
                return {}
        inside = ((entry["name"][len(self._path) + 1 :], entry) for entry in entries)
        return {
            name: entry["size"] if entry["type"] == "file" else None
            for name, entry in inside
            if name
        }

    def read(self, name: str) -> bytes:
        with self._explained():
            content: bytes = self._files.cat_file(f"{self._path}/{name}")
        return content

    def write(self, name: str, content: bytes, exclusive: bool = False) -> None:
        with self._explained():
            mode = "create" if exclusive else "overwrite"
            self._files.pipe_file(f"{self._path}/{name}", content, mode=mode)

    def remove(self, name: str) -> None:
        with self._explained(), contextlib.suppress(FileNotFoundError):
            self._files.rm_file(f"{self._path}/{name}")

    def remove_if_empty(self) -> None:
        """A prefix goes with its last object."""

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError  # type: ignore[import-untyped]

        try:
            yield
        except FileExistsError:
            raise
        except (OSError, ValueError, BotoCoreError, ClientError) as error:
            raise FailedPrecondition(f"{self}: {error}") from None
