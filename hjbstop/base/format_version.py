"""The version of the files that hjbstop stores."""

from hjbstop.base.errors import InputError

FORMAT_VERSION = 1
FORMAT_WITH_MOVES = 2  # a solution with regimes or impulses, of which a reader of 1 would show only a part
FORMAT_WITH_GRADING = 3  # one on graded axes, whose nodes an earlier reader would put elsewhere
FORMAT_WITH_ANSWERS = 4  # one with a distribution, or with derivatives by constants


def require_known_format(version: object, newest: int = FORMAT_VERSION) -> None:
    if version not in range(1, newest + 1):
        raise InputError(f"it has format version {version}, and this release reads up to {newest}; upgrade hjbstop")
