"""The one limit on what a file may expand to. Readers pay for a thing before they build it."""

from padmm._files.fault import Fault

ITEM = 64  # bytes charged for a line, a word or a name, and for a row or column that is not stored
ENTRY = 512  # and for an array in an archive, or a section of a text
_LEAST, _RATIO = 2**27, 200


def default_limit(file_size: int) -> int:
    return _LEAST + _RATIO * file_size


class Allowance:
    """What is left of the limit. Containers within containers draw on the same one."""

    def __init__(self, limit: float) -> None:
        self.limit = self.left = limit

    def spend(self, size: float, what: str, line: int = 0) -> None:
        self.left -= size
        if self.left < 0:
            raise Fault(
                f"with {what}, the file expands beyond the limit of {self.limit:,.0f} bytes. If "
                "you trust it, raise max_bytes (--max-bytes on the command line).",
                line,
            )

    def spend_on_widening(self, count: int, itemsize: int, name: str) -> None:
        """Numbers that are stored in a narrow type grow to eight bytes."""
        self.spend(count * max(8 - itemsize, 0), f"the numbers in {name}")
