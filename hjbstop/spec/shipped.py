"""The specs and the schema that come with the package."""

import re
from pathlib import Path

from hjbstop.base.errors import InputError

SCHEMA = Path(__file__).with_name("hjbstop.schema.json")


def _specs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the configs inside the package; a checkout has them next to it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def titles() -> dict[str, str]:
    return {
        name: re.findall(r"(?m)^title: *(.*)", path.read_text(encoding="utf-8"))[0].strip('"')
        for name, path in _specs().items()
    }


def write_spec(name: str) -> tuple[Path, str]:
    """Write `name`.yaml. Returns its path, and the shipped spec that it is a copy of."""
    path = Path(name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    original = path.stem.lower() if path.stem.lower() in _specs() else "starter"
    return _copy(_specs()[original], path), original


def write_schema() -> Path:
    return _copy(SCHEMA, Path(SCHEMA.name))


def _copy(source: Path, target: Path) -> Path:
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError("the file already exists, and is left as it is", place=str(target)) from None
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", place=str(target)) from None
    return target
