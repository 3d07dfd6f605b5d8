"""MAT-files: the container, MATLAB's objects in it, and the layout that we write."""

import importlib
import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # mat-io sets an option that pandas has deprecated
    importlib.import_module("matio")
