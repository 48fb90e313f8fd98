"""The report's three linear models. Numbers in brackets are its constraints."""

from app.schemas.requests import Formulation
from app.solver.candidates import Candidates
from app.solver.formulations.choice import Choice
from app.solver.formulations.flows import mcfm
from app.solver.formulations.linear import LinearModel
from app.solver.formulations.san import add_san
from app.solver.formulations.tree import lin1, lin2

_LAN_MODELS = {"lin1": lin1, "lin2": lin2, "mcfm": mcfm}


def formulate(name: Formulation, candidates: Candidates, model: LinearModel, is_reduced: bool = False) -> Choice:
    """A reduced model merges like servers and sees both networks only as cuts, so it is a relaxation."""
    choice = Choice(model, candidates, is_reduced)
    _LAN_MODELS[name](choice)
    choice.add_move_costs()
    add_san(choice, as_cuts=is_reduced)
    return choice
