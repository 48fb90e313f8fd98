"""What every importer is given besides its files."""

from app import limits
from app.importers.capacities import Capacities
from app.importers.options import Options


class Context:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.capacities = Capacities(options)
        self._warnings: dict[str, None] = {}

    def warn(self, warning: str) -> None:
        if len(self._warnings) < limits.REPORTED_FAULTS:
            self._warnings[warning] = None

    def warnings(self) -> list[str]:
        return [*self._warnings, *self.capacities.warnings()]
