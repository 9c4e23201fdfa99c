"""Running notebooks, publishing their outputs and rendering pages."""
