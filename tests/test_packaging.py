"""What the package imports, pyproject.toml declares."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    required = project["dependencies"] + extras["dask"] + extras["text"]
    declared = {re.match(r"[\w-]+", line)[0] for line in required}
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "bayeslabels").rglob("*.py"))
    statements = re.findall(r"^ *(?:import (\w+)[\w. ]*$|from (\w+)[\w.]* import )", source, re.M)
    imported = {"".join(names) for names in statements} - {"bayeslabels", *sys.stdlib_module_names}
    providers = packages_distributions()
    assert {providers[name][0].lower().replace("_", "-") for name in imported} - declared == set()
