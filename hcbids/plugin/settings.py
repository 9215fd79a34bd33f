"""A plugin with its settings chosen, and the `name:key=value/value,...` text that asks for one."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from hcbids.errors import ExitCode, HcbidsError, UsageError, failure_text, suggestion
from hcbids.plugin import KINDS, Classifier, Estimator, Parameter, Regressor, Value, registry

Item = TypeVar("Item")

DEFAULT_ESTIMATORS = ("pearson", "tc")

_ORDER = Parameter("_order", 2, above=1)


@dataclass(frozen=True)
class Method:
    """A plugin with a value for every parameter. Classifiers and regressors have order 0.

    One that is read from a sidecar only describes its plugin, which may be gone since; `installed` looks it up.
    """

    plugin: Any
    parameters: dict[str, Value]
    order: int
    package: str
    version: str

    @property
    def name(self) -> str:
        return self.plugin.name

    @property
    def changed(self) -> dict[str, Value]:
        defaults = {parameter.name: parameter.default for parameter in self.plugin.parameters}
        return {key: value for key, value in self.parameters.items() if value != defaults.get(key)}

    @property
    def full_name(self) -> str:
        """Name it with all its parameters, whatever their defaults are."""
        return request_text(self.name, ({"order": self.order} if self.order > 2 else {}) | self.parameters)

    @property
    def sort_key(self) -> tuple[Any, ...]:
        values = [(value, 0) if isinstance(value, str) else ("", value) for value in self.parameters.values()]
        return self.order, self.name, values

    @property
    def kind(self) -> str:
        return next(kind for kind, declared in KINDS.items() if isinstance(self.plugin, declared))

    @property
    def is_installed(self) -> bool:
        return self.package != "unknown"

    def has(self, key: str, text: str) -> bool:
        """Say whether its order or a parameter has the value that a user typed."""
        value = ({"order": self.order} | self.parameters).get(key)
        try:
            return float(text) == value
        except ValueError:
            return text.lower() == str(value).lower() if isinstance(value, bool) else text == value

    def installed(self) -> "Method":
        """Return the same settings with the plugin as it is installed now."""
        if not self.is_installed:  # it was handed over in Python
            return self
        return resolve(self.kind, self.name, self.parameters, self.order or None)

    def fault(self, what: str) -> HcbidsError:
        """Make the error that blames the plugin for something it did."""
        origin = f" (package {self.package} {self.version})" if self.is_installed else ""
        culprit = f"The {self.kind} '{self.name}'{origin}"
        return HcbidsError(f"{culprit} {what}. Check its parameters, or report this to its authors.", ExitCode.FAILURE)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception in the plugin's code into a message that names the plugin."""
        try:
            yield
        except (HcbidsError, MemoryError, Warning):
            raise
        except Exception as error:
            raise self.fault(f"failed with {failure_text(error)}") from error

    def __str__(self) -> str:
        return request_text(self.name, ({"order": self.order} if self.order > 2 else {}) | self.changed)

    def __hash__(self) -> int:
        return hash(self.full_name)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker looks the plugin up in its own installation, so plugins need not be picklable.
        return resolve, (self.kind, self.name, self.parameters, self.order or None)


def value_text(value: object) -> str:
    """Write a parameter's value as a user would type it."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def request_text(name: str, settings: Mapping[str, object]) -> str:
    """Write a plugin's name with its settings, as in tc:eps=0.5."""
    return f"{name}:{settings_text(settings)}" if settings else name


def settings_text(settings: Mapping[str, object]) -> str:
    """Write settings as key=value, joined by commas."""
    return ",".join(f"{key}={value_text(value)}" for key, value in settings.items())


def grid_text(settings: Sequence[dict[str, Any]]) -> str:
    """Write several sets of settings as one, with each key's values joined by slashes."""
    values = {key: dict.fromkeys(value_text(setting.get(key)) for setting in settings) for key in settings[0]}
    return ",".join(f"{key}={'/'.join(texts)}" for key, texts in values.items())


def parse_request(text: str) -> tuple[str, dict[str, list[str]]]:
    """Split name:key=value/value,... into the name and each key's values."""
    name, _, tail = text.partition(":")
    settings: dict[str, list[str]] = {}
    for item in tail.split(",") if tail.strip() else []:
        key, _, values = (part.strip() for part in item.partition("="))
        if not key or not values or key in settings:
            raise UsageError(
                f"Cannot read '{item}' in '{text}'. Write name:key=value,key=value, each key once; "
                "separate several values with a slash, as in eps=0.5/1."
            )
        settings[key] = [value.strip() for value in values.split("/")]
    return name.strip(), settings


def resolve(
    kind: str, plugin: str | Estimator | Classifier | Regressor, given: Mapping[str, object], order: object = None
) -> Method:
    """Look a plugin up, and check its parameters and order."""
    entry = (
        registry.Registered(plugin, "unknown", "unknown")
        if isinstance(plugin, Estimator | Classifier | Regressor)
        else registry.installed().find(kind, str(plugin))
    )
    title = f"The {kind} '{entry.plugin.name}'"
    if kind != "estimator":
        return Method(entry.plugin, checked(title, entry.plugin.parameters, given), 0, entry.package, entry.version)
    values = checked(title, entry.plugin.parameters, given, also_known=["order"])
    return Method(entry.plugin, values, _checked_order(title, entry.plugin, order), entry.package, entry.version)


def checked(
    title: str, parameters: Sequence[Parameter], given: Mapping[str, object], also_known: Sequence[str] = ()
) -> dict[str, Any]:
    """Give every parameter a value of the right type. `title` says whose they are."""
    declared = {parameter.name: parameter for parameter in parameters}
    for key in given:
        if key not in declared:
            raise UsageError(f"{title} has no parameter '{key}'. {suggestion(key, [*declared, *also_known])}")
    try:
        return {key: item._convert(given.get(key, item.default)) for key, item in declared.items()}
    except ValueError as error:
        raise UsageError(f"{title}: {str(error).removeprefix('_')}.") from None


def _checked_order(title: str, estimator: Estimator, given: object) -> int:
    order = estimator.order if given is None else checked(title, [_ORDER], {"_order": given})["_order"]
    if not estimator._takes(order):
        raise UsageError(f"{title}: order must be {orders_text(estimator)}, not {order}.")
    return order


def orders_text(estimator: Estimator) -> str:
    """Say which orders an estimator takes."""
    lowest, highest = estimator._order_range
    if highest is None:
        return f"{lowest} or more"
    return str(lowest) if lowest == highest else f"{lowest} to {highest}"


def expand(
    kind: str, request: str | Estimator | Classifier | Regressor, common_order: int | None = None
) -> list[Method]:
    """Make a method for each combination of the values in a request, which may also be a plugin itself."""
    name, settings = parse_request(request) if isinstance(request, str) else (request, {})
    plugin = resolve(kind, name, {}).plugin
    if kind != "estimator":
        tuned = {parameter.name: list(map(str, parameter.tuned)) for parameter in plugin.parameters if parameter.tuned}
        settings = tuned | settings
    methods = []
    for values in itertools.product(*settings.values()):
        given: dict[str, object] = dict(zip(settings, values, strict=True))
        order = None
        if kind == "estimator":
            lowest, highest = plugin._order_range
            order = given.pop("order", common_order if lowest != highest else None)
        methods.append(resolve(kind, name, given, order))
    return distinct(methods)


def distinct(items: Sequence[Item]) -> list[Item]:
    """Drop repeats from items that need not be hashable, and keep their order."""
    return [item for place, item in enumerate(items) if item not in items[:place]]
