"""An expression as a sum of products, each of a function of time and a function of position."""

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.arrays import Array
from .expression import Expression, Parameters
from .operations import COMPARISONS
from .parse import LONGEST, NAME
from .program import Program, Step

MOST_TERMS = 24  # each costs a matrix, so with more it is cheaper to assemble at each time
HIGHEST_POWER = 6  # of a sum that is multiplied out
CONSTANT = "1"  # the factor of what does not depend on time

# The places of the steps whose product is a factor in time -> the place of the rest of the term.
Terms = dict[tuple[int, ...], int]


class TimeFactor:
    """This is an expression in t alone, as a function of an array of times."""

    def __init__(self, text: str, parameters: Parameters) -> None:
        used = {name: parameters[name] for name in NAME.findall(text) if name in parameters}
        self.expression = Expression(text, "t", used)

    def __call__(self, times: ArrayLike) -> Array:
        t = np.asarray(times, float)
        return np.asarray(self.expression(t) + np.zeros(t.shape))

    def __repr__(self) -> str:
        return f"TimeFactor({self.expression.text!r})"


def separate(expression: Expression) -> dict[str, str] | None:
    """The text of each factor in t, with the text of what it multiplies; None if there are none.

    Equal factors of different expressions have the same text.

    >>> from fpsusy.expressions.expression import Expression
    >>> separate(Expression("2*x*cos(t) - x", "xt"))
    {'cos(t)': '2.0*x', '1': '-x'}
    """
    program = expression.program.part(expression.program.result)  # a copy, to which steps are added
    splitter = _Splitter(program)
    terms = splitter.split()
    if terms is None:
        return None
    texts = _texts(program)
    found = {}
    for factors, rest in terms.items():
        product = "*".join(sorted(_operand(texts[i], _BINDING["*"] + 1) for i in factors))
        found[product or CONSTANT] = texts[rest][0]
    return found


class _Splitter:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.steps = list(program.steps)
        self.one = program.number(1)
        self.zero = program.number(0)
        self.terms: list[Terms] = []

    def split(self) -> Terms | None:
        for place, step in enumerate(self.steps):
            uses = self.program.uses[place]
            is_scaled = step.name in ("*", "/") and not all(
                self.program.uses[i] for i in step.operands
            )
            terms: Terms | None
            if "t" not in uses:
                terms = {(): place}
            elif uses == {"t"} and not is_scaled and step.name != "negative":
                terms = {(place,): self.one}
            else:
                terms = self.combine(step)
            if terms is None or len(terms) > MOST_TERMS:
                return None
            self.terms.append(terms)
        return self.terms[self.program.result]

    def combine(self, step: Step) -> Terms | None:
        a = self.terms[step.operands[0]]
        b = self.terms[step.operands[-1]]
        last = self.steps[step.operands[-1]]
        match step.name:
            case "negative":
                return self.negative(a)
            case "+":
                return self.sum(a, b)
            case "-":
                return self.sum(a, self.negative(b))
            case "*":
                return self.product(a, b)
            case "/" if len(b) == 1:
                ((factors, rest),) = b.items()
                inverses = tuple(self.program.apply("/", self.one, i) for i in factors)
                quotients = {key: self.program.apply("/", place, rest) for key, place in a.items()}
                return self.product(quotients, {inverses: self.one})
            case "pow" if last.name == "number" and last.number in range(1, HIGHEST_POWER + 1):
                power = a
                for _ in range(int(last.number) - 1):
                    power = self.product(power, a)
                    if len(power) > MOST_TERMS:
                        return None
                return power
            case "abs" | "sqrt" if len(a) == 1:
                ((factors, rest),) = a.items()
                moduli = [self.program.apply("abs", i) for i in (*factors, rest)]
                if step.name == "sqrt":
                    moduli = [self.program.apply("sqrt", i) for i in moduli]
                return {tuple(sorted(moduli[:-1])): moduli[-1]}
            case "sin" | "cos" | "exp":
                return self.of_a_sum(step.name, a)
            case "where":
                return self.choice(step.operands[0], self.terms[step.operands[1]], b)
            case "and":
                return self.product(a, b) if all(map(self.is_truth, step.operands)) else None
        return None

    def is_truth(self, place: int) -> bool:
        return self.steps[place].name in (*COMPARISONS, "and", "or", "not")

    def negative(self, a: Terms) -> Terms:
        return {key: self.program.apply("negative", rest) for key, rest in a.items()}

    def sum(self, a: Terms, b: Terms) -> Terms:
        total = dict(a)
        for key, rest in b.items():
            total[key] = self.program.apply("+", total[key], rest) if key in total else rest
        return total

    def times(self, one: int, other: int) -> int:
        if self.one in (one, other):
            return other if one == self.one else one
        return self.program.apply("*", one, other)

    def product(self, a: Terms, b: Terms) -> Terms:
        total: Terms = {}
        for key, rest in a.items():
            for other_key, other_rest in b.items():
                term = {tuple(sorted(key + other_key)): self.times(rest, other_rest)}
                total = self.sum(total, term)
        return total

    def of_a_sum(self, name: str, argument: Terms) -> Terms | None:
        """The addition theorems, where the argument is a function of x plus one of t."""
        apply = self.program.apply
        summands = []
        for factors, rest in argument.items():
            if factors and self.program.uses[rest]:
                return None
            for factor in factors:
                rest = self.times(rest, factor)
            if factors:
                summands.append(rest)
        t = summands[0]
        for summand in summands[1:]:
            t = apply("+", t, summand)
        x = argument.get((), self.zero)
        if name == "exp":
            return {(apply("exp", t),): apply("exp", x)}
        turned = apply("cos", x) if name == "sin" else apply("negative", apply("sin", x))
        return {(apply("cos", t),): apply(name, x), (apply("sin", t),): turned}

    def choice(self, condition: int, a: Terms, b: Terms) -> Terms | None:
        apply = self.program.apply
        if "t" not in self.program.uses[condition]:
            return {
                key: apply("where", condition, a.get(key, self.zero), b.get(key, self.zero))
                for key in a | b
            }
        # A factor may be undefined while its branch is not taken, so it is chosen, not multiplied.
        if self.program.uses[condition] == {"t"}:
            total: Terms = {}
            for branch, order in ((a, 1), (b, -1)):
                for factors, rest in branch.items():
                    factor = self.one
                    for place in factors:
                        factor = self.times(factor, place)
                    if rest != self.zero:
                        chosen = apply("where", condition, *(factor, self.zero)[::order])
                        total = self.sum(total, {(chosen,): rest})
            return total or {(): self.zero}
        if not self.is_truth(condition):
            return None
        return self.sum(b, self.product(self.terms[condition], self.sum(a, self.negative(b))))


# How tightly each operator holds its operands; a name, a number or a call is tightest.
_BINDING = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5}
_BINDING |= {"*": 6, "/": 6, "negative": 7}
_TIGHTEST = 8


def _operand(text: tuple[str, int], binding: int) -> str:
    return text[0] if text[1] >= binding else f"({text[0]})"


def _texts(program: Program) -> list[tuple[str, int]]:
    """Each step as text, with the binding of its last operator."""
    texts: list[tuple[str, int]] = []
    for step in program.steps:
        operands = [texts[i] for i in step.operands]
        binding = _BINDING.get(step.name, _TIGHTEST)
        if not operands:
            is_number = step.name == "number"
            text = repr(float(step.number)) if is_number else program.variables[int(step.number)]
        elif binding == _TIGHTEST:
            text = f"{step.name}({','.join(operand[0] for operand in operands)})"
        elif len(operands) == 1:
            text = ("not " if step.name == "not" else "-") + _operand(operands[0], binding)
        else:
            left = binding + 1 if step.name in COMPARISONS else binding  # comparisons would chain
            sign = f" {step.name} " if step.name.isalpha() else step.name
            text = _operand(operands[0], left) + sign + _operand(operands[1], binding + 1)
        texts.append((text[: LONGEST + 1], binding))  # a longer one is refused when it is read
    return texts
