"""With this folder first on the path, Ray behaves as it does without the extra "default": as netsim installs it."""

raise ModuleNotFoundError("No module named 'aiohttp'")
