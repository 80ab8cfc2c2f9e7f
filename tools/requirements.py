"""Print what the image needs to build and run netsim, as a requirements file for pip."""

import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
project = settings["project"]
needs = settings["build-system"]["requires"] + project["dependencies"] + project["optional-dependencies"]["tested-ray"]
print("\n".join(needs))
