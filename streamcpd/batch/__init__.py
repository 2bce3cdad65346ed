"""The work on one recording that the file commands do, and the ways to spread it over many."""
