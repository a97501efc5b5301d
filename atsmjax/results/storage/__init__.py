"""The `.atsm` file. `archive` is the container, `schema` its contents, `migrations` older ones."""
