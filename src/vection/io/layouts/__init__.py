"""How recordings lie on disk. Each layout has `holds(path)`, `read(request)` and the `OPTIONS` that only it takes."""
