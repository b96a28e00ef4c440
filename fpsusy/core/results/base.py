"""What all results share."""

import os
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Generic, TypeVar

import numpy as np

from ...errors import doubt
from ...values import archive
from ...values.value import Value, cached
from ..answer import DOUBTFUL, Answer, with_bound
from ..arguments import Arguments
from ..field import Field, LazyList, Lineage
from ..solution import Solution
from ..turns import solving

DIGITS = 7  # that are shown of a number whose bound is not
MOST_DIGITS = 12  # further ones are round-off
Solved = TypeVar("Solved", bound=Solution)


class Result(Value, Generic[Solved]):
    """An answer, and the means to read a user's arguments in the process's terms."""

    SHOWN: tuple[str, ...] = ()  # the attributes in its `repr` and its table

    def __init__(self, answer: Answer[Solved], arguments: Arguments) -> None:
        self.__dict__.update(answer=answer, arguments=arguments)

    answer: Answer[Solved]
    arguments: Arguments

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a result cannot be changed, so {name!r} cannot be set")

    @property
    def solution(self) -> Solved:
        return self.answer.solution

    def field(self, name: str, index: int = 0) -> Field:
        with solving():
            return Lineage(self.answer, name, index, self.arguments.parameters).checked_field()

    def fields(self, name: str, count: int) -> LazyList[Field]:
        return LazyList(count, partial(self.field, name))

    def _identities(self) -> dict[str, float]:
        return self.solution.checks()

    @cached
    def checks(self) -> Mapping[str, float]:
        """Relative errors in identities that the result must satisfy, by name."""
        with solving():
            return MappingProxyType({name: float(x) for name, x in self._identities().items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file of arrays and JSON at `path`, which `fpsusy.load` reads.

        >>> import fpsusy as fp, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fp.ring([1], [0.3]).steady().save(f"{folder}/ring.fpsusy")
        ...     print(fp.load(f"{folder}/ring.fpsusy").density)
        Field(on 3 states: [0.333333 0.333333 0.333333])
        """
        archive.write(path, self)

    def _shown(self, name: str) -> object:
        value = getattr(self, name)
        return value.norm() if isinstance(value, Field) else value

    def _label(self, name: str) -> str:
        return f"|{name}|" if isinstance(getattr(self, name), Field) else name

    def _names(self) -> tuple[str, ...]:
        return self.SHOWN

    def __repr__(self) -> str:
        parts = (f"{self._label(name)}={_text(self._shown(name))}" for name in self._names())
        return f"{type(self).__name__.removeprefix('Diffusion')}({', '.join(parts)})"

    def _repr_html_(self) -> str:
        from html import escape  # its tables take half a megabyte

        rows = []
        for name in self._names():
            values, bounds = with_bound(self._shown, name)
            entries = np.asarray(values)
            for n, (value, bound) in enumerate(np.broadcast(entries, bounds)):
                label = self._label(name) + (f"[{n}]" if entries.ndim else "")
                digits = _supported_digits(bound)
                cells = label, _text(value, digits), "" if bound is None else f"{bound:.0e}"
                rows.append("<tr>" + "".join(f"<td>{escape(x)}</td>" for x in cells) + "</tr>")
        header = "<tr><th></th><th>value</th><th>relative error</th></tr>"
        return f"<table><caption>{type(self).__name__}</caption>{header}{''.join(rows)}</table>"


def _supported_digits(bound: float | None) -> int:
    if bound is None:
        return DIGITS
    return int(np.clip(-np.log10(bound + 10.0**-MOST_DIGITS), 1, MOST_DIGITS))


def _text(value: object, digits: int = DIGITS) -> str:
    def show(number: complex | np.inexact) -> str:
        return f"{number if number.imag else number.real:.{digits}g}"

    return np.array2string(
        np.asarray(value), separator=", ", formatter={"float_kind": show, "complex_kind": show}
    )


class Estimated(Result[Solved]):
    """A result that a discretisation only approximates."""

    @cached
    def error_estimate(self) -> float:
        """A bound on the relative error of the result's main numbers; see `with_bound` for the
        bound of any one number. At a fixed order it is computed on first use.
        """
        has_warned = self.answer.is_judged
        estimate = self.answer.estimate
        if estimate > DOUBTFUL and not has_warned:
            doubt(f"the estimated relative error is {estimate:.1g}; for a diffusion, pass tol")
        return estimate
