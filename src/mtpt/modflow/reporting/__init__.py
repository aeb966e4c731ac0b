"""The results of transport models, as tables, files and a picture."""
