"""Which kernels a process has used. ``python -m tests.kernels JSON`` rehearses, then runs commands.

It goes by the calls, so the answer does not depend on what the cache holds.
"""

import json
import pkgutil
import sys
from contextlib import redirect_stdout
from importlib import import_module

import mixsplit


def all_kernels():
    found = {}
    for module in pkgutil.walk_packages(mixsplit.__path__, "mixsplit."):
        for value in vars(import_module(module.name)).values():
            if hasattr(value, "py_func"):
                found[f"{value.py_func.__module__}.{value.py_func.__name__}"] = value
    return found


def reached_from(kernels):
    """Return the kernels with all that they call, which are compiled into them."""
    reached, waiting = set(kernels), list(kernels)
    while waiting:
        function = waiting.pop().py_func
        names, codes = set(), [function.__code__]
        for code in codes:
            names.update(code.co_names)
            codes += [inner for inner in code.co_consts if hasattr(inner, "co_names")]
        called = {value for value in map(function.__globals__.get, names) if hasattr(value, "py_func")}
        waiting += called - reached
        reached |= called
    return reached


def main(commands):
    from mixsplit_plugin.rehearsal import jobs

    kernels = all_kernels()
    with redirect_stdout(sys.stderr):
        jobs.rehearse()
        rehearsed = {name: set(kernel.signatures) for name, kernel in kernels.items()}
        for words in commands:
            jobs.run_command(words)
    reached = reached_from([kernels[name] for name, signatures in rehearsed.items() if signatures])
    return {
        "kernels": len(kernels),
        "never reached": [name for name, kernel in kernels.items() if kernel not in reached],
        "used in another form": {
            name: [str(signature) for signature in others]
            for name, kernel in kernels.items()
            if (others := set(kernel.signatures) - rehearsed[name])
        },
    }


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1])), indent=1))
