from typing import Any

version: str
compat: Any

class InputError(ValueError): ...
class RunError(RuntimeError): ...
