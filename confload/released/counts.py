"""Released names of ``confload.reading`` that ``reading/counts`` has renamed or replaced."""
