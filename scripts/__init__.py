"""The `risgym` command: one file per subcommand, plus their terminal output and plots. Nothing here is public."""
