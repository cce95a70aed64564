"""Print pip constraints that pin each dependency at its stated floor: python scripts/floors.py"""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for group in project["optional-dependencies"].values() for each in group]
for requirement in project["dependencies"] + extras:
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
