"""The formats of runs; `registry.read_run` reads any of them."""
