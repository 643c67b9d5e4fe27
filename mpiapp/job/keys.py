"""The keys of a scan: their spellings, types, ranges and meanings.

A key is one field of `Scan`. The manual's reference and the JSON schema are made from the fields,
and a key that is named like a field of `Sampling` reaches it by itself.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from mpiapp.arrays import Frozen
from mpiapp.data.kernels import STREAM_VERSION
from mpiapp.data.observables import BUILT_IN
from mpiapp.errors import InputError
from mpiapp.job.build.observables import Asked, observable_name, read_observables
from mpiapp.job.parse import limits, slips, values
from mpiapp.job.parse.edges import read_graph
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, doubt, shown, suggestion
from mpiapp.job.parse.site_values import read_occupations, read_site_rates
from mpiapp.job.parse.values import plain
from mpiapp.physics import builtin
from mpiapp.physics.lattice import KINDS, Lattice
from mpiapp.physics.system import INITIAL_STATES

MODELS = {name: tuple(inspect.signature(make).parameters) for name, make in builtin.MODELS.items()}
MODELS["custom"] = ("rate", "p", "K", "parameters")
"""The keys that belong to each model."""
ENGINES = ("auto", "pack", "scalar", "event")
ALIASES = {"L": "sites", "rho": "density", "M": "particles", "rho_c": "critical_density"}


def _one(convert: Callable[[object], Any], typed: Any = float | str) -> BeforeValidator:
    """Reads a value with `convert`. The schema shows `typed`, which is what a job file holds."""
    return BeforeValidator(convert, json_schema_input_type=typed)


def _several(convert: Callable[[object], Any], typed: Any = float | str) -> BeforeValidator:
    return _one(values.several(convert), typed | list[typed])


def _or_file(read: Callable[[Any, Path], Any], typed: Any) -> BeforeValidator:
    """The value may name a file, which is looked for from the job's folder."""

    def convert(value: object, job: ValidationInfo) -> Any:
        return read(value, job.context or Path())

    return BeforeValidator(convert, json_schema_input_type=typed | str)


def _word(*known: str) -> BeforeValidator:
    return _one(values.word(*known), Literal[known])


def _words(*known: str) -> BeforeValidator:
    return _several(values.word(*known), Literal[known])


_count = _one(values.count)
_counts = _several(values.count)
_numbers = _several(values.number)
_fractions = _several(values.rounded_into(0, 1))
_exponents = _several(values.rounded_into(0, builtin.LARGEST_EXPONENT))
_switch = _one(values.switch, bool)
_parameters = _one(
    values.named(values.identifier, values.several(values.number), "{ b = [4, 5] }"),
    dict[str, float | str | list[float | str]],
)
_thresholds = _one(
    values.named(values.label, values.quantity, '{ const = 20, lin = "excess / 20" }'),
    dict[str, float | str],
)
_Name: Any = Literal[tuple(BUILT_IN)]
_observables = _one(read_observables, _Name | list[_Name])
_site_means = _one(
    values.named(observable_name, values.quantity, '{ empty = "m == 0" }'), dict[str, str]
)

Parameter = tuple[float, ...] | None
Quantity = Annotated[InstanceOf[Formula] | None, _one(values.quantity)]
Weight = Annotated[InstanceOf[Formula] | Callable[..., Any] | None, _one(values.weight)]


def _key(description: str, default: Any = None, **bounds: Any) -> Any:
    """The first sentence of `description` also completes the remedy "Give ..."."""
    return Field(default, description=description, **bounds)


class Scan(BaseModel):
    """One ``[[scan]]`` of a job file, or the arguments of `simulate`. Its lists multiply."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    model: Annotated[str, _word(*MODELS)] = _key(
        f"The hopping process, one of {', '.join(MODELS)}.", ...
    )
    b: Annotated[Parameter, _several(values.rounded_into(-1))] = _key(
        "For `zrp`: the strength of the attraction in `u = 1 + b / m^sigma`, -1 or more. "
        "The default is 5."
    )
    sigma: Annotated[Parameter, _several(values.rounded_into(0))] = _key(
        "For `zrp`: the power of the occupation in `u = 1 + b / m^sigma`. The default is 1."
    )
    U: Annotated[Parameter, _numbers] = _key(
        "For `pfss`: the reward for an empty site, in `p(m) = exp(U [m = 0])`. The default is 1."
    )
    J: Annotated[Parameter, _numbers] = _key(
        "For `pfss`: the surface stiffness, in `K(x) = exp(-J x)`. The default is 1."
    )
    beta: Annotated[Parameter, _exponents] = _key(
        "For `tunable`: the power in `K(x) = exp(-x^beta)`."
    )
    gamma: Annotated[Parameter, _exponents] = _key(
        "For `tunable`: the power in `p(m) = exp(-m^gamma)`. For `explosive`: the power of both "
        "occupations in the rate."
    )
    epsilon: Annotated[Parameter, _numbers] = _key(
        "For `explosive`: the offset of the occupations, which lets particles reach empty sites."
    )
    d: Annotated[tuple[InstanceOf[Formula], ...] | None, _several(values.quantity)] = _key(
        "For `inclusion`: the rate of free diffusion in `u = m (d + n)`, as a positive number or "
        "a formula in `L`."
    )
    rate: Weight = _key(
        "For `custom`: the rate at which a site that holds `m` particles emits one, as a formula. "
        "It may use the target's occupation `n`, unless a parameter has that name."
    )
    p: Weight = _key("For `custom`, with `K`: the weight of a site, as a formula in `m`.")
    K: Weight = _key(
        "For `custom`, with `p`: the weight of a bond, as a formula in the difference `x` between "
        "its occupations."
    )
    parameters: Annotated[dict[str, tuple[float, ...]] | None, _parameters] = _key(
        f"Up to {limits.PARAMETERS} named constants for `custom` formulas. A list is scanned.",
        max_length=limits.PARAMETERS,
    )
    critical_density: Annotated[float | None, Field(ge=0), _one(values.rounded_into(0))] = _key(
        "The critical density, 0 or more. It replaces the computed one in the excess and the "
        "droplets, for every model of the scan."
    )
    droplet_floor: Annotated[int | None, Field(ge=1, le=limits.PARTICLES), _count] = _key(
        "For models with a bond weight: the least occupation of a site in a droplet, 1 or more. "
        "The default is `max(1, rho_c)`. The density, rounded up, keeps a dense start from "
        "counting as one wide droplet."
    )
    lattice: Annotated[tuple[str, ...] | None, _words(*KINDS)] = _key(
        f"The lattice, one of {', '.join(KINDS)}. `square` and `cubic` are periodic, with sites "
        "numbered as in a C array. The default is `ring`, or `graph` where `edges` is given."
    )
    sites: Annotated[tuple[Annotated[int, Field(ge=3, le=limits.SITES)], ...] | None, _counts] = (
        _key(
            f"The number of sites, from 3 to the limit of {limits.SITES:,}. It is required unless "
            "`side`, `edges`, `occupations` or a list of `site_rates` sets it."
        )
    )
    side: Annotated[tuple[Annotated[int, Field(ge=2, le=limits.SITES)], ...] | None, _counts] = (
        _key(
            f"The sites along each axis, from 2 to a limit of {limits.SITES:,} sites in all. "
            "For `square` and `cubic`, in place of `sites`."
        )
    )
    edges: Annotated[InstanceOf[Lattice] | None, _or_file(read_graph, list[list[int | str]])] = (
        _key(
            "For `graph`: a list of pairs, a file with one undirected edge on each line, or from "
            "Python a networkx graph. Sites are numbered by sorted label, as numbers if "
            "all are numbers."
        )
    )
    site_rates: Annotated[
        InstanceOf[Frozen] | InstanceOf[Formula] | None,
        _or_file(read_site_rates, list[float] | list[list[float]]),
    ] = _key(
        "A positive factor on the rates of each site, as a list, a file, or a formula in the "
        "site's number `i`, from 0, and `L`. It is not scanned. The default is 1 everywhere."
    )
    density: Annotated[tuple[Annotated[float, Field(gt=0)], ...] | None, _numbers] = _key(
        "The particles per site, above 0. Then `M = round(rho L)`; a tie goes to the even number."
    )
    particles: Annotated[
        tuple[Annotated[int, Field(ge=1, le=limits.PARTICLES)], ...] | None, _counts
    ] = _key(
        f"The number of particles, from 1 to the limit of {limits.PARTICLES:,}. "
        "It takes the place of `density`."
    )
    p_left: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...] | None, _fractions] = _key(
        "The probability that a hop goes left, from 0 to 1. It is required on `ring`, `square` and "
        "`cubic`; on the last two it biases the first axis, towards lower indices."
    )
    initial: Annotated[tuple[str, ...], _words(*INITIAL_STATES)] = _key(
        f"The start, one of {', '.join(INITIAL_STATES)}.", ("random",)
    )
    occupations: Annotated[
        InstanceOf[Frozen] | None, _or_file(read_occupations, list[int] | list[list[int]])
    ] = _key(
        "A start of one's own in place of `initial`: the particles on each site, as a list or a "
        "file. It is not scanned, and sets `sites` and `particles`."
    )
    trajectories: Annotated[int, Field(ge=1, le=limits.TRAJECTORIES), _count] = _key(
        f"The number of trajectories, from 1 to the limit of {limits.TRAJECTORIES:,}. "
        "It is rounded up to a multiple of 32.",
        ...,
    )
    duration: Quantity = _key(
        "The physical time that every trajectory runs at least, as a number or a formula. "
        "The default is the last of `times`, or else 0."
    )
    until_condensed: Annotated[bool | None, _switch] = _key(
        "Whether each batch of 32 goes on until all have passed the highest `passage` level and "
        "three times their mean passage time is over. The default is true where neither "
        "`duration` nor `times` is given."
    )
    max_time: Quantity = _key(
        "The physical time at which to stop whatever the other keys say, as a number or a "
        "formula. Passages that were not reached are NaN."
    )
    passage: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...] | None, _fractions] = _key(
        f"Up to {limits.PASSAGE_LEVELS} first-passage levels as fractions of the excess, above 0 "
        "and up to 1. The default is `[0.5, 0.6, 0.7, 0.8, 0.9]`.",
        max_length=limits.PASSAGE_LEVELS,
    )
    thresholds: Annotated[dict[str, InstanceOf[Formula]], _thresholds] = _key(
        f"Up to {limits.THRESHOLDS} named masses from which a droplet counts, as positive numbers "
        "or formulas. The analysis of nucleation needs them.",
        {},
        max_length=limits.THRESHOLDS,
    )
    samples_per_decade: Annotated[int | None, Field(ge=1, le=limits.SAMPLES_PER_DECADE), _count] = (
        _key(
            "The number of samples in each decade of time, from 1 to the limit of "
            f"{limits.SAMPLES_PER_DECADE}. The default is 20."
        )
    )
    times: Annotated[
        tuple[Annotated[float, Field(ge=0)], ...] | None, _several(values.rounded_into(0))
    ] = _key(
        "The times to sample, 0 or more. They replace the logarithmic grid. Time 0 is always "
        "sampled, and times that round to the same trial become one sample."
    )
    snapshots: Annotated[int, Field(ge=0), _count] = _key(
        "The number of trajectories that keep their whole configurations.", 0
    )
    observables: Annotated[dict[str, Asked], _observables] = _key(
        f"Up to {limits.OBSERVABLES} things to measure at each sample, from {', '.join(BUILT_IN)}. "
        "The list is not scanned. From Python, `{name: function}` adds one's own.",
        {},
        max_length=limits.OBSERVABLES,
    )
    site_means: Annotated[dict[str, InstanceOf[Formula]], _site_means] = _key(
        f"Up to {limits.OBSERVABLES} named formulas in `m`, each averaged over the sites at every "
        "sample.",
        {},
        max_length=limits.OBSERVABLES,
    )
    curves: Annotated[bool, _switch] = _key(
        "Whether anything is sampled in time. With false only first passages are recorded, at "
        "under half the cost, and `trajectories` may be rounded up further.",
        True,
    )
    engine: Annotated[str, _word(*ENGINES)] = _key(
        f"The algorithm, one of {', '.join(ENGINES)}. `auto` takes the one that should be faster.",
        "auto",
    )
    streams: Annotated[int | None, Field(ge=1, le=STREAM_VERSION), _count] = _key(
        "The version of the kernels: 3 for the fastest, or 1 or 2 for those of earlier releases. "
        "Each version draws other trajectories from the same seed. The default is 1 wherever it "
        "exists, and 2 elsewhere."
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _name_doubts(cls, value: object, read: Callable[[object], Any], key: ValidationInfo) -> Any:
        with at(f"`{key.field_name}`"):
            return read(value)

    @property
    def lattices(self) -> tuple[str, ...]:
        return self.lattice or ("graph" if self.edges else "ring",)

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
    return slips.remedy_for_key(plain(typed)) or suggestion(typed, known)


_NEED_CURVES = (
    *("duration", "times", "samples_per_decade", "thresholds"),
    *("snapshots", "observables", "site_means"),
)


def check_keys(keys: Mapping[str, object], folder: Path) -> Scan:
    try:
        scan = Scan.model_validate(respell(keys, SPELLINGS), context=folder)
    except ValidationError as error:
        raise InputError(_explain(error)) from None
    if "l" in map(plain, keys) and scan.sites and {"square", "cubic"} & set(scan.lattices):
        doubt("`L` is the number of all sites. Write `side` for the length of an axis, or `sites`.")
    if scan.density and scan.particles:
        raise InputError("both `density` and `particles` are given. Keep one.")
    if scan.times and scan.samples_per_decade:
        raise InputError("both `times` and `samples_per_decade` are given. Keep one.")
    if scan.until_condensed is False and not scan.timed:
        raise InputError(
            "`until_condensed` is false and no time is given, so nothing would run. "
            "Set `duration` or `times`."
        )
    given = [key for key in _NEED_CURVES if getattr(scan, key) not in (None, 0, {})]
    if given and not scan.curves:
        raise InputError(
            "`curves` is false, so each trajectory stops at its last passage and nothing is "
            f"sampled, but `{given[0]}` is given. Move it to a scan of its own, or remove "
            "`curves`. To bound the run, set `max_time`."
        )
    return scan


def _explain(error: ValidationError) -> str:
    # A wrong value says more than a missing key, which it may well explain.
    first = min(error.errors(), key=lambda each: each["type"] == "missing")
    key = str(first["loc"][0])
    meaning = str(Scan.model_fields[key].description).partition(". ")[0].removesuffix(".")
    remedy = f"Give {meaning[0].lower()}{meaning[1:]}."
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
                remedy += " A fraction takes a decimal point, as in 0.75: no comma, no per cent."
            return f"`{key}` is {shown(first['input'])}, which is out of range. {remedy}"


def check_seed(seed: object) -> int:
    try:
        with at("`seed`"):
            whole = values.count(seed)
    except InputError:
        whole = -1
    if not 0 <= whole <= limits.SEED:
        remedy = slips.remedy_for_value(str(seed)) if isinstance(seed, str | date) else None
        raise InputError(
            f"`seed` is {shown(seed)}. {remedy or 'Give one whole number from 0 to 2**63 - 1.'}"
        )
    return whole
