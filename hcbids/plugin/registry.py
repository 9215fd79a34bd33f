"""Finds the installed plugins through the `hcbids` entry-point group."""

import functools
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import pluggy

from hcbids.errors import UsageError, failure_text, suggestion, warn
from hcbids.plugin import KINDS, hookspecs

# The release in which a built-in plugin's values last changed. Raising it has all connectomes computed again.
_BUILT_IN_VERSION = "0.1.0"


@dataclass(frozen=True)
class Registered:
    """Pair a plugin with the package and version that declare it."""

    plugin: Any
    package: str
    version: str


@dataclass
class Registry:
    claims: dict[tuple[str, str], list[Registered]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def all_of(self, kind: str) -> list[Registered]:
        """List the plugins of one kind, those whose names clash included."""
        return [entry for key, entries in self.claims.items() if key[0] == kind for entry in entries]

    def find(self, kind: str, name: str) -> Registered:
        """Return the plugin of this kind and name, and refuse an unknown or disputed name."""
        entries = self.claims.get((kind, name_key(name)), [])
        if not entries:
            known = [entry.plugin.name for entry in self.all_of(kind)]
            broken = " A plugin failed to load: see `hcbids --list-plugins`." if self.problems else ""
            raise UsageError(f"There is no {kind} '{name}'. {suggestion(name, known)}{broken}")
        if len(entries) > 1 and entries[0].package != "hcbids":
            raise UsageError(_clash(kind, entries))
        return entries[0]

    def add(self, entry_point: metadata.EntryPoint) -> None:
        """Load an entry point's plugins, and record a failure or a clash of names as a problem."""
        package, version = _origin(entry_point)
        try:
            declared = _declarations(entry_point)
        except (Exception, SystemExit) as error:
            self.problems.append(
                f"Plugin '{entry_point.name}' ({entry_point.value}, package {package} {version}) is "
                f"skipped: {failure_text(error)}. Mend or uninstall {package}."
            )
            return
        for kind, plugin in declared:
            entries = self.claims.setdefault((kind, name_key(plugin.name)), [])
            entries.append(Registered(plugin, package, version))
            if len(entries) > 1:
                self.problems.append(_clash(kind, entries))


def name_key(name: str) -> str:
    """Reduce a plugin's name to what identifies it.

    File names cannot hold hyphens, so names that differ only in those count as one.
    """
    return name.lower().replace("-", "").replace("_", "")


def _clash(kind: str, entries: list[Registered]) -> str:
    packages = " and ".join(entry.package for entry in entries)
    outcome = "The built-in one is used" if entries[0].package == "hcbids" else "Neither is used"
    return f"The {kind} '{entries[0].plugin.name}' is declared by {packages}. {outcome}; rename one."


def _origin(entry_point: metadata.EntryPoint) -> tuple[str, str]:
    dist = entry_point.dist
    if dist and dist.name == "hcbids":
        return dist.name, _BUILT_IN_VERSION
    return (dist.name, dist.version) if dist else (entry_point.module, "unknown")


def _declarations(entry_point: metadata.EntryPoint) -> list[tuple[str, Any]]:
    # A manager per plugin, because pluggy stops at the first faulty one.
    manager = pluggy.PluginManager("hcbids")
    manager.add_hookspecs(hookspecs)
    module = entry_point.load()
    manager.register(module, entry_point.name)
    hooks = {f"hcbids_{kind}s": kind for kind in KINDS}
    implemented = [caller.name for caller in manager.get_hookcallers(module) or []]
    try:
        manager.check_pending()
    except pluggy.PluginValidationError:
        unknown = next(name for name in implemented if name not in hooks)
        raise ValueError(f"unknown hook '{unknown}'. {suggestion(unknown, hooks)[:-1]}") from None
    if not implemented:
        raise ValueError(f"it has no hook; decorate {' or '.join(hooks)} with @hcbids.hookimpl")
    declared = []
    for hook, kind in hooks.items():
        for result in getattr(manager.hook, hook)():
            for plugin in result:
                if not isinstance(plugin, KINDS[kind]):
                    raise TypeError(f"{hook} must return a list of hcbids.{KINDS[kind].__name__}")
                declared.append((kind, plugin))
    return declared


@functools.cache
def installed() -> Registry:
    """Load all entry points once, the built-in ones first, and warn of their problems."""
    registry = Registry()
    entry_points = metadata.entry_points(group="hcbids")
    for entry_point in sorted(entry_points, key=lambda item: (_origin(item)[0] != "hcbids", item.value)):
        registry.add(entry_point)
    for problem in registry.problems:
        warn(problem)
    return registry
