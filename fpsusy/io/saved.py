"""Read a result that `save` has written."""

import os
from typing import Any, cast

from ..adapt.unbounded import answer  # noqa: F401  (a diffusion imports this only when needed)
from ..core.results.base import Result
from ..core.results.driven import DrivenPassage
from ..diffusion import process  # noqa: F401  (it imports the other classes that a file can name)
from ..errors import InputError
from ..jump import driven  # noqa: F401  (and this those of a driven chain)
from ..values import archive


def load(path: str | os.PathLike[str]) -> Result[Any]:
    """The result in the file at `path`, which `result.save` or `fpsusy solve` wrote.

    It can be read, drawn and exported. Loading runs no code. If the process was made of numbers,
    expressions and tables alone, the result can also solve again for a number that needs it.

    >>> import fpsusy as fp, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fp.Diffusion(fp.box([-8], [8]), ["-x"]).modes(2).save(f"{folder}/modes.fpsusy")
    ...     print(fp.load(f"{folder}/modes.fpsusy").energies.real.round(6))
    [0. 1.]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    result = archive.read(path)
    if not isinstance(result, Result | DrivenPassage):
        raise InputError(f"{path} holds no result")
    return cast(Result[Any], result)
