"""The text of --list-plugins."""

from hcbids import __version__
from hcbids.errors import collected_warnings
from hcbids.plugin import KINDS, registry
from hcbids.plugin.settings import orders_text, value_text


def plugin_list() -> str:
    """Describe each installed plugin with its parameters, and those that failed to load."""
    with collected_warnings():
        installed = registry.installed()
    lines = []
    for kind in KINDS:
        lines.append(f"{kind.capitalize()}s")
        for entry in installed.all_of(kind):
            plugin = entry.plugin
            version = __version__ if entry.package == "hcbids" else entry.version
            lines.append(f"  {plugin.name} ({entry.package} {version}): {plugin.description}")
            if kind == "estimator":
                lines.append(f"      order={plugin.order}  ({orders_text(plugin)})")
            for parameter in plugin.parameters:
                default = "/".join(map(value_text, parameter.tuned or [parameter.default]))
                allowed = " or ".join(map(str, parameter.choices)) or type(parameter.default).__name__
                lines.append(f"      {parameter.name}={default}  ({allowed}) {parameter.description}")
    if installed.problems:
        lines += ["Problems", *(f"  {problem}" for problem in installed.problems)]
    return "\n".join(line.rstrip() for line in lines)
