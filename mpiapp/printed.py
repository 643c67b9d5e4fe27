"""Short summaries for the objects that users get, in a terminal and in Jupyter."""


class Printed:
    """A base class whose instances print as the summary that `report.printing` writes."""

    def __init_subclass__(cls) -> None:
        # `dataclass` would replace an inherited ``__repr__``, but keeps one set on the class.
        cls.__repr__ = Printed.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        from mpiapp.report.printing import printout  # Imported late, to keep ranks lean.

        return printout(self).text()

    def _repr_html_(self) -> str:
        from mpiapp.report.printing import printout

        return printout(self).html()
