"""What every importer is given besides its files, and where it says what it did."""

from app import limits
from app.importers.capacities import Capacities
from app.importers.options import Options
from app.importers.sources import some_of


class Context:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.capacities = Capacities(options)
        self.account: list[str] = []  # what was found, and how it was read
        self._warnings: dict[str, dict[str, None]] = {}
        self._has_more = False

    def warn(self, warning: str, about: str | None = None) -> None:
        """Warnings with the same words become one, which names a few of the things that it is `about`."""
        if warning in self._warnings or len(self._warnings) < limits.REPORTED_FAULTS:
            self._warnings.setdefault(warning, {}).update({} if about is None else {about: None})
        else:
            self._has_more = True

    def warnings(self) -> list[str]:
        own = [f"{warning}: {some_of(names)}" if names else warning for warning, names in self._warnings.items()]
        return [*own, *self.capacities.warnings(), *["there were more warnings than these"] * self._has_more]
