"""Released names of ``confload.reading`` that ``reading/matching`` has renamed or replaced."""
