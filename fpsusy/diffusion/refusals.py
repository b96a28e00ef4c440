"""The questions that have no meaning for a model, or that a scheme cannot answer."""

from ..adapt.setup import Settings
from ..core.drive.evolution import DrivenSolution
from ..core.drive.operators import needs_constant
from ..core.solution import Question
from ..errors import InputError
from ..fem.space import unknowns
from ..linalg.eigen.search import require_room
from ..model.model import Model
from ..parallel.offered import not_offered, require_offered
from ..schemes.gauge import has_steady_gauge


def require_scheme(model: Model, settings: Settings) -> None:
    if settings.solver == "petsc" and settings.order == 1:
        raise InputError("the distributed solver offers orders 2 to 6")
    is_regular = has_steady_gauge(model) and not model.depends_on_time
    if settings.solver == "petsc" and (not is_regular or model.mesh.unbounded.any()):
        raise InputError(
            "the distributed solver needs a bounded domain, a regular diffusion, and coefficients "
            "that are constant in time"
        )
    if settings.solver == "petsc" and model.mesh.pieces > 1:
        raise not_offered("a disconnected mesh")
    is_plain = is_regular and not model.is_open
    if settings.order == 1 and (not is_plain or model.has_jumps):
        raise InputError(
            "order 1 needs reflecting walls, a regular diffusion, a continuous potential and "
            "coefficients that are constant in time; pass a higher order, or tol"
        )


def require_one_process(settings: Settings) -> None:
    if settings.solver == "petsc":
        raise not_offered("the operators, or the fields of the force")


def require_constant(model: Model, what: str) -> None:
    if model.depends_on_time:
        raise needs_constant(what)


def _is_steady(question: Question) -> bool:
    return question.analysis == "steady solution"


def _require_balance(model: Model) -> None:
    """An open system repeats only if it both gains and loses."""
    if not model.has_supply:
        raise InputError(
            "with losses and no supply, all probability is lost in time and there is no periodic "
            "state; use evolve"
        )
    if not model.has_loss:
        raise InputError(
            "there is a supply but no loss, so nothing settles the mass of a periodic state; add a "
            "sink, or an absorbing or reactive wall, or use evolve"
        )


def require_meaning(model: Model, settings: Settings, question: Question) -> None:
    if settings.solver == "petsc":
        require_offered(question.analysis)
    if not question.kind.USES_FORCE:
        return
    if not issubclass(question.kind, DrivenSolution):
        require_constant(model, "a steady state" if _is_steady(question) else "this question")
    model.require_well_posed([name for place in question.places for name in place.boundaries])
    if "count" in question.arguments:
        require_room(unknowns(model.mesh, settings.order or 2), question.arguments["count"])
    if question.analysis == "modes solution":
        model.require_loss()
    if question.analysis == "periodic solution" and model.is_open:
        _require_balance(model)
    if _is_steady(question) and model.is_open:
        if not model.has_supply:
            raise InputError(
                "with losses and no supply, all probability is lost and there is no steady state; "
                "modes gives the quasi-stationary state, and its rate of decay"
            )
        model.require_loss()
