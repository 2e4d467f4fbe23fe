"""Parametric cars: their shapes, their looks, and painting them. Drives and training share them."""
