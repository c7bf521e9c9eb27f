"""The version of the files that hjbstop stores."""

from hjbstop.base.errors import InputError

FORMAT_VERSION = 1


def require_known_format(version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"it has format version {version}, and this release reads {FORMAT_VERSION}; upgrade hjbstop")
