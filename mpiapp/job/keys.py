"""The keys of a scan: their spellings, types and ranges."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, InstanceOf, ValidationError

from mpiapp.errors import InputError
from mpiapp.job import limits, values
from mpiapp.job.formula import Formula
from mpiapp.job.values import plain
from mpiapp.job.wording import shown, suggestion
from mpiapp.physics import builtin
from mpiapp.physics.system import INITIAL_STATES

MODELS = {name: tuple(inspect.signature(make).parameters) for name, make in builtin.MODELS.items()}
MODELS["custom"] = ("rate", "p", "K", "parameters")
"""The keys that belong to each model."""
ENGINES = ("auto", "pack", "scalar", "event")
ALIASES = {"L": "sites", "rho": "density", "M": "particles", "rho_c": "critical_density"}

_number = BeforeValidator(values.number)
_count = BeforeValidator(values.count)
_numbers = BeforeValidator(values.several(values.number))
_counts = BeforeValidator(values.several(values.count))
_parameters = values.named(values.identifier, values.several(values.number), "{ b = [4, 5] }")
_thresholds = values.named(values.label, values.quantity, '{ const = 20, lin = "excess / 20" }')

Parameter = Annotated[tuple[float, ...] | None, _numbers]
Quantity = Annotated[InstanceOf[Formula] | None, BeforeValidator(values.quantity)]
Weight = Annotated[InstanceOf[Formula] | Callable[..., Any] | None, BeforeValidator(values.weight)]


class Scan(BaseModel):
    """Each description completes the remedy "Give ..."."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    model: Annotated[str, BeforeValidator(values.word(*MODELS))] = Field(
        description=f"one of {', '.join(MODELS)}"
    )
    b: Parameter = None
    U: Parameter = None
    J: Parameter = None
    beta: Parameter = None
    gamma: Parameter = None
    rate: Weight = None
    p: Weight = None
    K: Weight = None
    parameters: Annotated[dict[str, tuple[float, ...]] | None, BeforeValidator(_parameters)] = (
        Field(None, max_length=limits.PARAMETERS, description=f"at most {limits.PARAMETERS}")
    )
    critical_density: Annotated[float | None, _number] = Field(
        None, ge=0, description="a density of 0 or more"
    )
    sites: Annotated[tuple[Annotated[int, Field(ge=3, le=limits.SITES)], ...], _counts] = Field(
        description=f"a number of sites from 3 to the limit of {limits.SITES:,}"
    )
    density: Annotated[tuple[Annotated[float, Field(gt=0)], ...] | None, _numbers] = Field(
        None, description="a positive density"
    )
    particles: Annotated[
        tuple[Annotated[int, Field(ge=1, le=limits.PARTICLES)], ...] | None, _counts
    ] = Field(
        None, description=f"a number of particles from 1 to the limit of {limits.PARTICLES:,}"
    )
    p_left: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], _numbers] = Field(
        description="the probability of a hop to the left, from 0 to 1"
    )
    initial: Annotated[
        tuple[str, ...], BeforeValidator(values.several(values.word(*INITIAL_STATES)))
    ] = ("random",)
    trajectories: Annotated[int, _count] = Field(
        ge=1,
        le=limits.TRAJECTORIES,
        description=f"a number of trajectories from 1 to the limit of {limits.TRAJECTORIES:,}",
    )
    duration: Quantity = None
    until_condensed: Annotated[bool | None, BeforeValidator(values.switch)] = None
    max_time: Quantity = None
    passage: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...] | None, _numbers] = Field(
        None,
        max_length=limits.PASSAGE_LEVELS,
        description=f"up to {limits.PASSAGE_LEVELS} fractions of the excess, above 0 and up to 1",
    )
    thresholds: Annotated[dict[str, InstanceOf[Formula]], BeforeValidator(_thresholds)] = Field(
        {}, max_length=limits.THRESHOLDS, description=f"at most {limits.THRESHOLDS}"
    )
    samples_per_decade: Annotated[int | None, _count] = Field(
        None,
        ge=1,
        le=limits.SAMPLES_PER_DECADE,
        description=f"a number from 1 to the limit of {limits.SAMPLES_PER_DECADE}",
    )
    times: Annotated[tuple[Annotated[float, Field(ge=0)], ...] | None, _numbers] = Field(
        None, description="times of 0 or more"
    )
    snapshots: Annotated[int, _count] = Field(
        0, ge=0, description="the number of trajectories that keep their configurations"
    )
    engine: Annotated[str, BeforeValidator(values.word(*ENGINES))] = "auto"
    streams: Annotated[int | None, _count] = Field(
        None,
        ge=1,
        le=2,
        description="1 for the first release's trajectories, or 2, which is faster",
    )

    @property
    def timed(self) -> bool:
        return self.duration is not None or self.times is not None

    @property
    def waits(self) -> bool:
        """Whether the scan runs until it has condensed."""
        return bool(self.until_condensed) or not self.timed


SPELLINGS = {plain(name): name for name in Scan.model_fields} | {
    plain(alias): name for alias, name in ALIASES.items()
}


def respell(keys: Mapping[str, object], spellings: Mapping[str, str]) -> dict[str, object]:
    """`keys` under their proper names. A value of None, from Python, leaves a key out."""
    found: dict[str, object] = {}
    typed_as: dict[str, str] = {}
    for typed, value in keys.items():
        name = spellings.get(plain(typed))
        if name is None:
            remedy = _remedy_for_unknown(str(typed), dict.fromkeys(spellings.values()))
            raise InputError(f"unknown key {shown(typed)}. {remedy}")
        if value is None:
            continue
        if name in found:
            raise InputError(f"`{typed_as[name]}` and `{typed}` are the same key. Keep one.")
        found[name], typed_as[name] = value, typed
    return found


def _remedy_for_unknown(typed: str, known: Collection[str]) -> str:
    if plain(typed) == "seed":
        return "The seed belongs to the whole job: move it above the first [[scan]]."
    if plain(typed) in SPELLINGS:
        return "It belongs to a scan: put it below a line that reads [[scan]]."
    return suggestion(typed, known)


def check_keys(keys: Mapping[str, object]) -> Scan:
    try:
        scan = Scan.model_validate(respell(keys, SPELLINGS))
    except ValidationError as error:
        raise InputError(_explain(error)) from None
    if scan.density and scan.particles:
        raise InputError("both `density` and `particles` are given. Keep one.")
    if not (scan.density or scan.particles):
        raise InputError("neither `density` nor `particles` is given. Add one, as in density = 1.")
    if scan.times and scan.samples_per_decade:
        raise InputError("both `times` and `samples_per_decade` are given. Keep one.")
    if scan.until_condensed is False and not scan.timed:
        raise InputError(
            "`until_condensed` is false and no time is given, so nothing would run. "
            "Set `duration` or `times`."
        )
    return scan


def _explain(error: ValidationError) -> str:
    # A wrong value says more than a missing key, which it may well explain.
    first = min(error.errors(), key=lambda each: each["type"] == "missing")
    key = str(first["loc"][0])
    remedy = f"Give {Scan.model_fields[key].description}."
    match first["type"]:
        case "value_error":
            return f"`{key}`: {first['ctx']['error']}"
        case "missing":
            return f"`{key}` is missing. {remedy}"
        case "too_long":
            return f"`{key}` has {len(first['input'])} entries, which is over the limit. {remedy}"
        case _:
            # In a list, 0,75 reads as 0 and 75.
            if key in ("density", "p_left", "passage") and first["input"] in range(10**4):
                remedy += " A fraction takes a decimal point, not a comma."
            return f"`{key}` is {shown(first['input'])}, which is out of range. {remedy}"


def check_seed(seed: object) -> int:
    try:
        whole = values.count(seed)
    except InputError:
        whole = -1
    if not 0 <= whole <= limits.SEED:
        raise InputError(f"`seed` is {shown(seed)}. Give one whole number from 0 to 2**63 - 1.")
    return whole
