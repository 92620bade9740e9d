"""Import a dependency that only an extra installs."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with 'pip install {package}', or install "
            f"jaxdt with its [{extra}] extra."
        ) from error
