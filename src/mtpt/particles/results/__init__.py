"""What a `Solution` offers: tables, grids, plots and files. Each needs an extra but the last."""
