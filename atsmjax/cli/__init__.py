"""The `atsmjax` command: it parses arguments, calls the verbs and prints."""
