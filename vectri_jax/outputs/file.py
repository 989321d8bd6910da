"""One file at the user's path, written whole or not at all."""

from pathlib import Path

from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.destination import OutputPath, different_result, edited

_HEAD = 1024  # bytes that hold a page's fingerprint


class OutputFile(OutputPath):
    def __init__(self, given: str, overwrite: bool, suffixes: tuple[str, ...]) -> None:
        super().__init__(given, "output.path", overwrite)
        self.suffix = Path(given).suffix.lower()
        if self.suffix not in suffixes:
            raise InputError(f"output.path={given} has no known format. End it in {' or '.join(suffixes)}.")
        if self.path.is_dir():
            raise InputError(f"output.path={given} is a folder, and this result is a file. Choose another path.")

    def check(self, log: Log, fingerprint: str | None = None) -> None:
        """Before the work, so that a path that cannot be used is refused early."""
        self.protect(log)
        with self.building(keep=False):
            if fingerprint and self.path.exists() and not self.overwrite:
                with self.path.open("rb") as stream:
                    if fingerprint.encode() not in stream.read(_HEAD):
                        raise different_result(self.label, self.key)

    def check_same(self, content: bytes) -> None:
        if not self.overwrite and self.path.exists() and self.path.read_bytes() != content:
            raise different_result(self.label, self.key)

    def write(self, content: bytes, fingerprint: str | None = None) -> None:
        """A page whose `fingerprint` passed the check is the same result, so only an edit can make it differ."""
        with self.building() as partial:
            if fingerprint and not self.overwrite and self.path.exists() and self.path.read_bytes() != content:
                raise edited(self.label)
            self.check_same(content)
            partial.write_bytes(content)
