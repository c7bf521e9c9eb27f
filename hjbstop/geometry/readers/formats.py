"""Choosing the reader for a file."""

from pathlib import Path

from hjbstop.base.errors import InputError, log
from hjbstop.base.files import note_input
from hjbstop.base.text import quoted
from hjbstop.geometry.readers.abaqus import read_abaqus
from hjbstop.geometry.readers.contents import Contents, damaged
from hjbstop.geometry.readers.gmsh import read_gmsh
from hjbstop.geometry.readers.su2 import read_su2
from hjbstop.geometry.readers.through_meshio import format_of, read_through_meshio

_OWN = {"gmsh": read_gmsh, "abaqus": read_abaqus, "su2": read_su2}
TESTED = (*_OWN, "ansys", "med", "medit", "obj", "off", "tecplot", "vtk", "vtu", "xdmf")


def read_mesh(path: Path) -> Contents:
    if not path.is_file():
        raise InputError("there is no such file")
    note_input(path)
    try:
        kind = _format(path)
        if kind not in TESTED:
            log.warning("%s: the format %s is read by meshio and not tested; plot the domain to be sure", path, kind)
        return _OWN[kind](path) if kind in _OWN else read_through_meshio(path, kind)
    except (InputError, MemoryError):
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"this format needs the package {error.name}: pip install {error.name}") from None
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"a file cannot be opened: {error}") from None
    except Exception as error:  # a reader that meets the unexpected may raise anything at all
        raise damaged(f"it cannot be read as {kind} ({quoted(str(error) or type(error).__name__)})") from None


def _format(path: Path) -> str:
    if path.suffix.lower() not in (".msh", ".msh2", ".msh4"):
        return format_of(path)
    with path.open("rb") as file:  # two programs use this suffix
        return "ansys" if file.read(100).lstrip().startswith(b"(") else "gmsh"
