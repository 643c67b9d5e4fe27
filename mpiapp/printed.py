"""What users are handed prints as a short summary, which `report.printing` writes."""


class Printed:
    def __init_subclass__(cls) -> None:
        # `dataclass` writes a ``__repr__`` of every field, unless the class itself has one.
        cls.__repr__ = Printed.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        from mpiapp.report.printing import printout  # Compute ranks import no report.

        return printout(self).text()

    def _repr_html_(self) -> str:
        from mpiapp.report.printing import printout

        return printout(self).html()
