"""The `teststrata` command: a thin layer over Copier, for one repository or for fifty."""
