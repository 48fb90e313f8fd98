"""The sizes of the printed models on the report's examples, as in its Tables 2 and 3."""

import math
import threading

from app.solver.candidates import Candidates
from app.solver.formulations import formulate
from app.solver.formulations.linear import LinearModel
from benchmarks import tables
from benchmarks.first_fit import problem_of
from benchmarks.generate import FAMILIES


def main() -> None:
    tables.header("Case", "Model", "Binary", "Continuous", "Constraints", "Coefficients")
    for name in ("paper1-125x31", "paper2-500x19"):
        candidates = Candidates.of(problem_of(FAMILIES[name](1)))
        for formulation in ("lin1", "lin2", "mcfm"):
            model = formulate(formulation, candidates, LinearModel(math.inf, threading.Event())).model
            binary = sum(model.is_binary)
            sizes = binary, len(model.upper) - binary, len(model.row_lower), model.matrix().nnz
            tables.row([f"`{name}`", formulation, *(f"{size:,}" for size in sizes)])


if __name__ == "__main__":
    main()
