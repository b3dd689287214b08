"""Released names of ``confload.reading`` that ``reading/network`` has renamed or replaced."""
