"""The formats of spectral libraries; `registry.read_library` reads any of them."""
