"""The keywords of an Abaqus input file, and which of them bear on the mesh."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...memory import require_memory
from ..text import MEMORY_PER_BYTE, decode

DEEPEST_INCLUDE = 20  # Abaqus itself stops at five
# The keywords that we use, each with the options that we use or know to be harmless.
_USED = {
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "SURFACE": "NAME TYPE COMBINE INTERNAL TRIM PROPERTY FILLETRADIUS MAXRATIO NOOFFSET NOTHICK "
    "SCALETHICK REGIONTYPE INPUT",
    "SYSTEM": "",
    "PART": "NAME",
    "ENDPART": "",
    "ASSEMBLY": "NAME",
    "ENDASSEMBLY": "",
    "INSTANCE": "NAME PART",
    "ENDINSTANCE": "",
}
# These make, move or join nodes and elements.
_REFUSED = re.compile(
    r"NGEN|NFILL|NCOPY|NMAP|ELGEN|ELCOPY|IMPORT|IMPERFECTION|ADJUST|TIE|SYMMETRICMODELGENERATION"
    r"|CYCLICSYMMETRYMODEL|PARAMETERSHAPEVARIATION|PERIODICMEDIA"
)
# Materials, sections, loads, contact, constraints and output: by how each keyword begins or ends.
_HARMLESS = re.compile(
    r"""(HEADING|PREPRINT|RESTART|PARAMETER|PHYSICAL|CONSTRAINT|MATERIAL|DENSITY|DAMAGE|DAMPING
    |DEPVAR|USER|EXPANSION|CONDUCTIVITY|SPECIFIC|LATENT|HEAT|JOULE|INELASTIC|DIFFUSIVITY
    |SOLUBILITY|KAPPA|PERMEABILITY|POROUS|SORPTION|SWELLING|MOISTURE|CREEP|VISC|HYPER|HYSTERESIS
    |MULLINS|CONCRETE|BRITTLE|DRUCKER|MOHR|CAP|CLAY|CRUSHABLE|CAST|CYCLICHARD|RATE|POTENTIAL
    |ANISOTROPIC|ANNEAL|DEFORMATION|LOWDENSITY|FAIL|SHEAR|TENSI|NOCOMPRESSION|NOTENSION|EOS|TRS
    |ACOUSTIC|ELECTRIC|DIELECTRIC|PIEZO|MAGNETIC|FLUID|GASKET|COHESIVE|CONNECTOR|SECTION|BEAM|REBAR
    |TRANSVERSE|HOURGLASS|ORIENTATION|DISTRIBUT|TRANSFORM|NORMAL|NODALTHICK|MASS|NONSTRUCTURAL
    |ROTARY|SPRING|DASHPOT|GAP|RIGID|DISPLAY|COUPLING|KINEMATIC|SHELLTOSOLID|EMBEDDED|EQUATION|MPC
    |RELEASE|FASTENER|PRE-?TENSION|CONTACT|SURFACE|FRICTION|CLEARANCE|FILM|FILTER|AMPLITUDE|TIME
    |BOUNDARY|INITIAL|TEMPERATURE|FIELD|SUBMODEL|ENRICHMENT|FRACTURE|ADAPTIVE|INTEGRATED|IMPEDANCE
    |STATIC|DYNAMIC|FREQUENCY|BUCKLE|OUTPUT|FILEFORMAT|MONITOR|CONTROLS|UNITSYSTEM).*
    |END|.*(SECTION|ELASTIC|PLASTIC|TESTDATA|LOAD|FLUX|OUTPUT|PRINT|FILE|CONTROLS|PROPERTY|TABLE)""",
    re.VERBOSE,
)


@dataclass
class Keyword:
    """A keyword has a name and options, in capitals and without spaces, and its data lines."""

    name: str
    options: dict[str, str]
    data: str

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise InputError(f"*{self.name} lacks its option {option}=")
        return self.options[option]

    def rows(self) -> list[list[str]]:
        lines = (line for line in self.data.split("\n") if line.strip())
        return [[word.strip(' \t"') for word in line.split(",")] for line in lines]


def _parse(line: str, data: str) -> Keyword:
    name, *entries = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    options = {}
    for entry in entries:
        key, _, value = entry.partition("=")
        if key.strip():
            options["".join(key.split()).upper()] = value.strip().strip('"')
    return Keyword("".join(name.split()).upper(), options, data)


def _text(file: Path, folder: Path, depth: int = 0) -> str:
    """Without comments, and with the text of each included file in its place."""

    def included(match: re.Match[str]) -> str:
        name = _parse(match[0], "").required("INPUT")
        return _text(_find(name, [folder, file.parent]), folder, depth + 1)

    if depth > DEEPEST_INCLUDE:
        raise InputError(f"{file.name} includes itself")
    require_memory(MEMORY_PER_BYTE * file.stat().st_size, file.name, "use a smaller mesh")
    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + decode(file.read_bytes()))
    return re.sub(r"(?i)\n[ \t]*\*[ \t]*include[ \t]*,\s*.*", included, text)


def _find(name: str, folders: list[Path]) -> Path:
    for folder in folders:
        file = folder / name.replace("\\", "/")
        # Windows ignores the case of a name.
        alike = (x for x in file.parent.glob("*") if x.name.lower() == file.name.lower())
        for candidate in (file, *alike):
            if candidate.is_file():
                return candidate
    raise InputError(f"it includes {name!r}, which does not exist; put that file beside it")


def keywords(file: Path) -> Iterator[Keyword]:
    """Those that describe the mesh. Any that is neither used nor harmless is refused."""
    in_step = False  # a step holds loads and requests, and cannot change the mesh
    for part in re.split(r"\n[ \t]*\*", _text(file, file.parent))[1:]:
        line, _, data = part.partition("\n")
        while line.rstrip().endswith(",") and _continues(line, data):
            more, _, data = data.partition("\n")
            line += more
        keyword = _parse(line, data)
        name = keyword.name
        if name in ("STEP", "ENDSTEP"):
            in_step = name == "STEP"
        elif in_step:
            continue
        elif name in _USED:
            for option in keyword.options.keys() - set(_USED[name].split()):
                raise InputError(f"the option {option} of *{name} is not supported")
            if "INPUT" in keyword.options:
                keyword.data = _text(_find(keyword.required("INPUT"), [file.parent]), file.parent)
            yield keyword
        elif _REFUSED.fullmatch(name):
            raise InputError(
                f"*{name} makes, moves or joins nodes, which is not supported; write the mesh "
                "with all its nodes and elements listed, and its parts merged"
            )
        elif not _HARMLESS.fullmatch(name):
            raise InputError(
                f"the keyword *{name[:40]} is not known, or the file is cut off; if it leaves the "
                "mesh as it is, remove it"
            )


def _continues(line: str, data: str) -> bool:
    """Whether options follow. Some programs end a keyword with a comma, and go on with data."""
    following = data[: data.find("\n")] if "\n" in data else data
    first = "".join(following.partition(",")[0].split()).upper()
    return "=" in following or first in _USED.get(_parse(line, "").name, "").split()
