"""The values of the option `ris`, a file for each kind of surface."""
